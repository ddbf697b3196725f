"""A network that copies a plan, and so plays other fleets nearly as well as the plan plays its own.

Gradient steps leave errors that cost their agent little and that cancel in the price, but only in the fleet
that was trained on. In another they make the price jump from slot to slot.
"""

from dataclasses import replace

import numpy as np

from drgym.arrays import Array, Array32
from drgym.training.learners.finite_difference.policy import SQUASHES, SlotPolicy

RIDGE = 1e-2
"""Against one agent of average weight."""
NUDGE = 1e-6


def imitating(network: SlotPolicy, inputs: Array32, plan: Array, stakes: Array) -> SlotPolicy:
    """With its last layer fitted by least squares, from [slot, seat, input] to [slot, seat, action]."""
    inverse = SQUASHES[network.squash].outputs
    outputs, seats = inverse(plan), np.arange(plan.shape[1])
    weights = (stakes / ((inverse(plan + NUDGE) - outputs).clip(NUDGE) / NUDGE)).mean(axis=2)
    fits = []
    for rows, targets, weight in zip(inputs, outputs, weights, strict=True):
        features = np.hstack([np.ones((len(rows), 1)), rows, network.layers(rows, seats)[-1]])
        weighted = features.T * (weight / weight.mean())
        ridge = np.diag(RIDGE * (np.arange(len(weighted)) > 0))
        fits.append(np.linalg.solve(weighted @ features + ridge, weighted @ targets))
    last = {"shared": 0 * network.weights["shared"], "slots": np.hstack(fits).astype(np.float32)}
    return replace(network, weights=network.weights | last)
