"""Draw a model's actions as its training did, and give their probabilities where they can be had."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.envs.generators import preserved_generators
from drgym.envs.policies.wrapping import is_a

Predict = Callable[[bool], tuple[Any, Any]]
"""From `deterministic` to the model's actions and state, for the observations at hand."""


class Noise(NamedTuple):
    """What lasts from step to step: the seed of gSDE's matrices, and the last action noise."""

    seed: int | None = None
    last: Array | None = None


def sample(
    model: Any, predict: Predict, rows: int, time: int, noise: Noise, rng: np.random.Generator
) -> tuple[Any, Any, Noise]:
    """The actions, the model's state, and the noise for the next step."""
    if is_a(model, "DQN", "QRDQN"):
        # Their own ε-greedy choice tosses one coin for the whole batch, and draws from no global seed.
        greedy, state = predict(True)
        explores = rng.random(rows) < model.exploration_rate
        uniform = model.action_space.start + rng.integers(model.action_space.n, size=rows)
        return np.where(explores, uniform, greedy), state, noise
    seed = int(rng.integers(2**32))
    if _uses_gsde(model):
        if noise.seed is None or _is_time_to_redraw(model, time):
            noise = noise._replace(seed=seed)
        with preserved_generators(noise.seed), _fresh_matrices(_policy(model), rows):
            actions, state = predict(False)
    else:
        with preserved_generators(seed):
            actions, state = predict(False)
    if (added := _next_action_noise(model, np.shape(actions), noise.last, rng)) is not None:
        actions = model.policy.unscale_action((model.policy.scale_action(actions) + added).clip(-1, 1))
    return actions, state, noise._replace(last=added)


def noise_lasts(model: Any) -> bool:
    return _uses_gsde(model) or is_a(_action_noise(model), "OrnsteinUhlenbeckActionNoise")


def warn_unless_as_in_training(model: Any) -> None:
    noise = _action_noise(model)
    if is_a(model, "TD3Policy", "DQNPolicy", "QRDQNPolicy"):
        problem = "a bare policy does not know its model's exploration; give the whole model"
    elif noise is not None and not _is_known(noise):
        problem = f"its {type(noise).__name__} cannot be repeated; add it in a `predict` of your own"
    else:
        return
    warnings.warn(f"the model's actions are not drawn as in training: {problem}", stacklevel=2)


def probabilities(model: Any, seen: Any, masks: np.ndarray | None) -> Array | None:
    """[row, choice] of a stock feedforward model whose actions are `Discrete`."""
    if not is_a(model.action_space, "Discrete"):
        return None
    if is_a(model, "DQN", "QRDQN"):
        count, rate = int(model.action_space.n), model.exploration_rate
        greedy = model.predict(seen, deterministic=True)[0] - model.action_space.start
        return np.asarray((1 - rate) * np.eye(count)[greedy] + rate / count)
    policy = _policy(model)
    if not hasattr(policy, "get_distribution"):
        return None
    policy.set_training_mode(False)
    more = {} if masks is None else {"action_masks": masks}
    with sys.modules["torch"].no_grad():
        logits = policy.get_distribution(policy.obs_to_tensor(seen)[0], **more).distribution.logits
    return np.asarray(logits.double().softmax(-1).cpu())


def _policy(model: Any) -> Any:
    return model.policy if is_a(model, "BaseAlgorithm") else model


def _actor(policy: Any) -> Any:
    return getattr(policy, "actor", policy)


def _uses_gsde(model: Any) -> bool:
    return is_a(_policy(model), "BasePolicy") and bool(getattr(_actor(_policy(model)), "use_sde", False))


def _is_time_to_redraw(model: Any, time: int) -> bool:
    """Training draws gSDE's matrices for each rollout, and again every `sde_sample_freq` steps of it."""
    if is_a(model, "OnPolicyAlgorithm"):
        time %= model.n_steps
    elif is_a(model, "OffPolicyAlgorithm") and model.train_freq.unit.value == "step":
        time %= model.train_freq.frequency
    period = getattr(model, "sde_sample_freq", -1)
    return time == 0 or (period > 0 and time % period == 0)


@contextmanager
def _fresh_matrices(policy: Any, rows: int) -> Iterator[None]:
    """State-dependent exploration (gSDE) draws its noise ahead of `predict`. The model gets its own back."""
    distribution = _actor(policy).action_dist
    own = dict(vars(distribution))
    policy.reset_noise(rows)
    try:
        yield
    finally:
        vars(distribution).update(own)


def _action_noise(model: Any) -> Any:
    noise: Any = model.action_noise if is_a(model, "OffPolicyAlgorithm") else None
    return noise.base_noise if is_a(noise, "VectorizedActionNoise") else noise


def _is_known(noise: Any) -> bool:
    return type(noise).__name__ in ("NormalActionNoise", "OrnsteinUhlenbeckActionNoise")


def _next_action_noise(
    model: Any, shape: tuple[int, ...], last: Array | None, rng: np.random.Generator
) -> Array | None:
    """The noise of TD3 and DDPG, with a process of its own for each row."""
    noise = _action_noise(model)
    if not _is_known(noise):
        return None
    shock: Array = noise._sigma * rng.standard_normal(shape)
    if is_a(noise, "NormalActionNoise"):
        return np.asarray(noise._mu + shock)
    if last is None:
        last = np.zeros(shape) if noise.initial_noise is None else noise.initial_noise
    return np.asarray(last + noise._theta * (noise._mu - last) * noise._dt + np.sqrt(noise._dt) * shock)
