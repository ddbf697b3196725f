"""From measured slopes to a change of the weights, for a table and for a network.

Both take Adam's steps. A table first fits the slopes by least squares, which is a natural gradient. A
network takes its steps in the eigenbasis of each layer's past gradients, as SOAP does (Vyas et al., 2024,
arXiv:2409.11321).
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from drgym.arrays import Array32
from drgym.training.learners.finite_difference.policy import Slopes, SlotPolicy, Weights

Moments = dict[str, Any]
"""An optimiser's state for one array of weights. It starts empty."""

MOMENTUM, MEMORY = 0.9, 0.97
FEEDBACK_MOMENTUM, FEEDBACK_MEMORY = 0.7, 0.9
"""For tables of rules that read inputs. Their fitted slopes are nearly exact, and need little smoothing."""
DAMPING = 1e-4
RIDGE = 1e-5
ROTATION_INTERVAL = 10
MOST_ROTATED = 256
LAYER_RATE = 0.5
SLOT_RATE = 0.3
"""Where episodes are drawn, what holds for all slots should be learned first, as it carries over."""


def new_table(slots: int, seats: int, inputs: int, actions: int) -> Weights:
    return {"table": np.zeros((slots, seats, 1 + inputs, actions), np.float32)}


def new_network(
    widths: Sequence[int], slots: int, actions: int, codes: int, rng: np.random.Generator
) -> Weights:
    """`widths` starts with the number of inputs. The first outputs are zero, the neutral action."""
    weights = {}
    for index, (before, after) in enumerate(pairwise(widths)):
        slopes = rng.normal(0, 1 / math.sqrt(max(before, 1)), (before, after))
        weights[f"layer_{index}"] = np.vstack([slopes, rng.normal(0, 0.5, after)])
    features = 1 + widths[0] + widths[-1]
    weights |= {"shared": np.zeros((features, actions)), "slots": np.zeros((features, slots * actions))}
    if codes:
        weights["codes"] = np.zeros((codes, widths[1]))
    return {name: each.astype(np.float32) for name, each in weights.items()}


def table_steps(policy: SlotPolicy, slopes: Slopes, state: dict[str, Moments]) -> Weights:
    """The change of the table at a learning rate of 1, which moves each output by about 1."""
    slots, seats, width, actions = policy.weights["table"].shape
    moments = state.setdefault("table", {})
    cells = slopes.slot * seats + slopes.seat
    rows = np.column_stack([np.ones(len(cells)), slopes.inputs])
    gradient = _sums(cells * actions + slopes.action, slots * seats * actions, rows * slopes.slope[:, None])
    gradient = gradient.reshape(slots, seats, actions, width).swapaxes(-1, -2)
    if width == 1:
        return {"table": _adam(gradient, gradient**2, moments, MOMENTUM, MEMORY)}
    products = _sums(cells, slots * seats, (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1))
    moments["inputs"] = products.reshape(slots, seats, width, width) + 0.5 * moments.get(
        "inputs", np.eye(width)
    )
    covariance = moments["inputs"] / (moments["inputs"][..., :1, :1] + 1e-30)
    fitted = np.linalg.solve(covariance + RIDGE * np.eye(width), gradient)
    size = np.abs((fitted * gradient).sum(axis=-2, keepdims=True))
    return {"table": _adam(fitted, size, moments, FEEDBACK_MOMENTUM, FEEDBACK_MEMORY)}


def network_steps(
    policy: SlotPolicy, slopes: Slopes, state: dict[str, Moments], *, is_drawn: bool
) -> Weights:
    """The change of each of the network's arrays at a learning rate of 1."""
    steps = {}
    for name, gradient in _network_gradients(policy, slopes).items():
        moments = state.setdefault(name, {})
        if name == "codes":
            steps[name] = LAYER_RATE * _adam(gradient, gradient**2, moments, MOMENTUM, MEMORY)
            continue
        is_layer = name.startswith("layer")
        rate = LAYER_RATE if is_layer else SLOT_RATE if name == "slots" and is_drawn else 1.0
        steps[name] = (
            rate / math.sqrt(len(gradient)) * _rotated_adam(gradient, moments, (0, 1) if is_layer else (0,))
        )
    return steps


def _network_gradients(policy: SlotPolicy, slopes: Slopes) -> Weights:
    """Of the sum over rows of slope × output."""
    weights, count = policy.weights, len(slopes.slope)
    actions = weights["shared"].shape[1]
    layers = policy.layers(slopes.inputs, slopes.seat)
    features = np.hstack([np.ones((count, 1), np.float32), slopes.inputs, layers[-1]])
    slope, column = slopes.slope.astype(np.float32)[:, None], slopes.slot * actions + slopes.action
    by_slot = _sums(column, policy.slots * actions, features * slope).T
    gradients = {"slots": by_slot, "shared": by_slot.reshape(len(by_slot), -1, actions).sum(axis=1)}
    last = weights["slots"] + np.tile(weights["shared"], policy.slots)
    back = last[-layers[-1].shape[1] :].T[column] * slope
    for index in reversed(range(len(layers) - 1)):
        sums = back * (1 - layers[index + 1] ** 2)
        gradients[f"layer_{index}"] = np.vstack([layers[index].T @ sums, sums.sum(axis=0)])
        if index:
            back = sums @ weights[f"layer_{index}"][:-1].T
        elif "codes" in weights:
            gradients["codes"] = _sums(slopes.seat, len(weights["codes"]), sums)
    return gradients


def _sums(groups: Any, count: int, rows: Any) -> Any:
    """[count, column]: the sum of the rows in each group."""
    members = np.ones(len(groups), rows.dtype), groups, np.arange(len(groups) + 1)
    return csr_array(members, shape=(len(groups), count)).T @ rows


def _adam(gradient: Any, square: Any, moments: Moments, momentum: float, memory: float) -> Array32:
    count = moments["count"] = moments.get("count", 0) + 1
    mean = moments["mean"] = momentum * moments.get("mean", 0.0) + (1 - momentum) * gradient
    moments["square"] = memory * moments.get("square", 0.0) + (1 - memory) * square
    size = np.sqrt(moments["square"] / (1 - memory**count))
    ahead = momentum * mean + (1 - momentum) * gradient  # Nesterov's look-ahead damps the price's swings.
    step = ahead / (1 - momentum ** (count + 1)) / (size + DAMPING * size.mean() + 1e-30)
    return np.asarray(step, np.float32)


def _rotated_adam(gradient: Array32, moments: Moments, axes: Sequence[int]) -> Array32:
    count, axes = moments.get("count", 0), [axis for axis in axes if gradient.shape[axis] <= MOST_ROTATED]
    for axis in axes:
        along = gradient.swapaxes(0, axis).astype(float)
        covariance = moments[f"covariance_{axis}"] = along @ along.T + MEMORY * moments.get(
            f"covariance_{axis}", 0.0
        )
        if count < ROTATION_INTERVAL // 2 or count % ROTATION_INTERVAL == 0:
            basis = np.linalg.eigh(covariance).eigenvectors.astype(np.float32)
            if count:
                turn = basis.T @ moments[f"basis_{axis}"]
                moments["mean"] = _along(axis, turn, moments["mean"])
                moments["square"] = _along(axis, turn**2, moments["square"])
            moments[f"basis_{axis}"] = basis
    for axis in axes:
        gradient = _along(axis, moments[f"basis_{axis}"].T, gradient)
    step = _adam(gradient, gradient**2, moments, MOMENTUM, MEMORY)
    for axis in axes:
        step = _along(axis, moments[f"basis_{axis}"], step)
    return step


def _along(axis: int, matrix: Array32, values: Array32) -> Array32:
    return values @ matrix.T if axis else matrix @ values
