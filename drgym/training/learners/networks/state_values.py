"""The part of a value that depends on the state, which PPO's critic cannot supply.

That critic shares the policy's inputs, so it may not see a task's remaining work or a room's
temperature. Even if it does, copies differ in these by the exploration noise alone, which a network is
slow to notice. A critic that misses the state turns `gae_lambda` into a discount: a cost that an action
only puts off seems to shrink, and agents learn to leave everything to the end of the day.
"""

import numpy as np

from drgym.arrays import Array

MEMORY = 0.8
"""The weight that each update leaves to the earlier ones."""
RIDGE = 1e-6


def state_values(states: Array, returns: Array, moments: Array | None) -> tuple[Array, Array]:
    """Fit returns by least squares on the state, for each step and seat, across the copies.

    Args:
        states: [step, copy, seat, observation], those that depend on earlier actions.
        returns: [step, copy, seat], the rewards from each step on, centred over the copies.
        moments: what the previous call returned, or None.

    Returns:
        The fitted [step, copy, seat] values, and the moments for the next call.
    """
    centred = (states - states.mean(axis=1, keepdims=True)).transpose(0, 2, 1, 3)
    both = np.concatenate([centred, returns.transpose(0, 2, 1)[..., None]], axis=-1)
    latest = centred.swapaxes(-1, -2) @ both
    moments = latest if moments is None else latest + MEMORY * moments
    square = moments[..., :-1]
    size = np.trace(square, axis1=-2, axis2=-1)[..., None, None]
    slopes = np.linalg.solve(square + (RIDGE * size + 1e-12) * np.eye(states.shape[-1]), moments[..., -1:])
    return (centred @ slopes)[..., 0].transpose(0, 2, 1), moments
