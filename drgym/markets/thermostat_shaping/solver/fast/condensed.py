"""The households' Hessians with their tasks eliminated, which leaves a far narrower band.

A task is an appliance whose stock matters only at the end of the day. With θ = 1/(its curvature in
power), a Newton step for the right side r moves its power by θ·(r − y − ν), where y(t) is the change
in the price of the household's load and ν that of the task's daily energy. Eliminating y only softens
the load's curvature for the other appliances. That leaves one small system in the ν of each household.
"""

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.solver.fast.banded import Hessians, in_batches, lifted, of_part, outer
from drgym.markets.thermostat_shaping.solver.fast.chains import Chains

NO_CURVATURE = 1e-100
MOST_MAGNIFIED = 1e12
"""Rounding in r − y − ν is magnified by θ, and again by the curvature in the load or the energy."""


class Condensed:
    """Used like `Hessians`. The last appliances are `tasks`, and at least one is left for the band."""

    def __init__(self, chains: Chains, tasks: int) -> None:
        self.tasks = slice(chains.width - tasks, None)
        self.parts = [(part, _Batch(few, tasks)) for part, few in in_batches(chains)]

    def is_accurate(self, on_power: Array, on_stock: Array, on_load: Array) -> bool:
        """True until the last few steps, which need the whole band."""
        stiffest = 1 + np.maximum(on_stock[-1, self.tasks], on_load.max(axis=0))
        return bool((stiffest < MOST_MAGNIFIED * on_power.min(axis=0)[self.tasks]).all())

    def factorise(self, *curvatures: Array) -> None:
        for part, batch in self.parts:
            batch.factorise(*(each[..., part] for each in curvatures))

    def solve(self, right: Array) -> Array:
        for part, batch in self.parts:
            batch.solve(right[..., part])
        return right

    def load_response(self, weights: Array | None, scale: Array) -> Array:
        responses = [
            batch.load_response(of_part(weights, part), scale[:, part]) for part, batch in self.parts
        ]
        response: Array = np.add.reduce(responses)
        return response


class _Batch:
    """Households few enough to stay in the cache.

    Attributes, after `factorise`:
        give: θ, [slot, task, household].
        passed: the share of a change in the other appliances' load that the tasks do not undo.
        softened: the load's curvature once the tasks have answered.
        stock_shift, price_drop, load_drop: what a unit of each ν does, [task, slot, ..., household].
        half: [task, task, household], where halfᵀ·half inverts the system in ν.
    """

    def __init__(self, chains: Chains, tasks: int) -> None:
        self.chains, self.count = chains.part(width=chains.width - tasks), tasks
        self.others, self.tasks = slice(self.chains.width), slice(self.chains.width, None)
        self.band = Hessians(self.chains)

    def factorise(self, on_power: Array, on_stock: Array, on_load: Array) -> None:
        chains, count = self.chains, self.count
        self.give = give = 1 / on_power[:, self.tasks]
        self.all_give = give.sum(axis=1)
        self.passed = passed = 1 / (1 + on_load * self.all_give)
        self.softened = on_load * passed
        self.band.factorise(on_power[:, self.others], on_stock[:, self.others], self.softened)
        own = give.transpose(1, 0, 2)
        pull = np.multiply(self.softened, own, order="C")
        self.stock_shift = np.stack([self.band.solve(chains.from_load(each)) for each in pull])
        load_shift = np.stack([chains.load(each) for each in self.stock_shift])
        self.load_drop = passed * (own - load_shift)
        self.price_drop = on_load * self.load_drop
        system = -np.einsum("tan,btn->abn", give, self.price_drop)
        # The diagonal from positive terms alone: as a difference it would cancel where θ is huge.
        rivals = (1 - np.eye(count)) @ give
        diagonal = np.einsum("tan,tan,tn->an", give, 1 + on_load[:, np.newaxis] * rivals, passed)
        diagonal += np.einsum("atn,atn->an", pull, load_shift)
        diagonal += 1 / np.maximum(on_stock[-1, self.tasks], NO_CURVATURE)
        for entries in lifted(lambda: diagonal[:, np.newaxis].copy()):
            system[range(count), range(count)] = entries[:, 0]
            self.half = _inverse_cholesky(system)
            if np.isfinite(self.half).all():
                break

    def solve(self, right: Array) -> None:
        power = right[:, self.tasks]
        for slot in range(len(power) - 1, 0, -1):
            power[slot - 1] += power[slot]
        drawn = np.einsum("tan,tan->tn", self.give, power)
        stock = self.band.solve(right[:, self.others] - self.chains.from_load(self.softened * drawn))
        power -= (self.softened * (self.chains.load(stock) + drawn))[:, np.newaxis]
        energy = np.einsum("tan,tan->an", self.give, power)
        energy_price = np.einsum("ban,bn->an", self.half, np.einsum("ban,an->bn", self.half, energy))
        stock += np.einsum("atkn,an->tkn", self.stock_shift, energy_price)
        power += np.einsum("atn,an->tn", self.price_drop, energy_price)[:, np.newaxis]
        power -= energy_price
        power *= self.give
        for slot in range(1, len(power)):
            power[slot] += power[slot - 1]
        right[:, self.others] = stock

    def load_response(self, weights: Array | None, scale: Array) -> Array:
        passed = scale * self.passed
        response = self.band.load_response(weights, passed)
        response += np.diag(
            (scale * passed * self.all_give * (1.0 if weights is None else weights)).sum(axis=1)
        )
        for held in np.einsum("ban,atn->btn", self.half, scale * self.load_drop):
            response -= outer(held, weights)
        return response


def _inverse_cholesky(matrix: Array) -> Array:
    """C⁻¹ where C·Cᵀ is `matrix`, [row, column, household]. Not finite if it is not positive definite."""
    size = len(matrix)
    rows = np.concatenate([matrix, np.broadcast_to(np.eye(size)[..., np.newaxis], matrix.shape)], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        for j, row in enumerate(rows):
            row /= np.sqrt(row[j])
            rows[j + 1 :] -= row[j + 1 : size, np.newaxis] * row
    return rows[:, size:]
