"""Quasi-Newton steps for bids that clear one slot at a time, where a reward is price × quantity less a cost.

Bids move the price and the quantities together, and the returns' curvature differs by many orders of
magnitude between the two, and between quick and slow changes of quantity. No one step size suits all. So
each agent measures its marginal profit in every slot, learns from step to step how that falls as its
quantities rise (by BFGS), and all move to the bids whose price and quantities would leave none to gain.
"""

from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.training.learners.finite_difference.refining.base import Refiner, Result, inward

BID_PROBE, QUANTITY_PROBE, FIRST_STEP = 1e-6, 1e-7, 0.1
"""The first is a change of action, and the others are shares of an agent's quantities."""
SHORTENINGS, CORRECTIONS, LONGEST_CORRECTION = 12, 16, 0.15
TOLERANCE, QUIET_UPDATES = 1e-7, 5


class Clearing(NamedTuple):
    """A result, and how its [slot, seat] quantities change with the own action and with the price alone."""

    result: Result
    by_action: Array
    by_price: Array

    @property
    def impact(self) -> Array:
        """How far the price must fall for rivals to make room for one more unit of an agent's."""
        return np.asarray(1 / (self.by_price.sum(axis=1, keepdims=True) - self.by_price))

    def merit(self, result: Result) -> float:
        """Minus the costs and markups. Its slope in a quantity is the marginal profit less the price."""
        reward, price, quantity = result
        return float((reward - quantity * (price + self.impact * quantity / 2)).sum())


class BidRefiner(Refiner):
    """`memory["flexibility"]` is [seat, slot, slot]: how quantities must rise to use up marginal profits."""

    def improved(self, plan: Array, updates_left: int, rng: np.random.Generator) -> Array:
        memory, now = self.memory, self.clearing(plan)
        if "by_action" not in memory and now.merit(self.played(0 * plan)) > now.merit(now.result):
            # The first stage has done harm, as it does where its smallest steps are too large.
            plan, now = 0 * plan, self.clearing(0 * plan)
        (_, price, quantity), memory["by_action"] = now.result, now.by_action
        profit = self.marginal_profits(plan, now)
        flexibility = self._flexibility(quantity.T, (price - profit).T, profit.T)
        wanted = _times(flexibility, profit.T)
        rise = -np.linalg.solve(flexibility.sum(axis=0), wanted.sum(axis=0))
        change = (wanted + flexibility @ rise).T
        memory["left_to_gain"] = float(
            (wanted * profit.T).sum() / 2 / (np.abs(price * quantity).sum() or 1.0)
        )
        memory["quiet"] = memory.get("quiet", 0) + 1 if memory["left_to_gain"] < TOLERANCE else 0
        memory["is_done"] = memory["quiet"] >= QUIET_UPDATES
        merit, length = now.merit(now.result), min(1.0, 4 * memory.get("length", 1.0))
        for _ in range(SHORTENINGS):
            moved, result = self._bids_for(plan, now, length * change, length * rise[:, None])
            if now.merit(result) >= merit - 1e-12 * abs(merit):
                memory["length"] = length
                return moved
            length /= 3
        # What was learned misleads, so start afresh. If that has just been tried, nothing will help.
        memory["is_done"] = memory.pop("flexibility", None) is None or memory["is_done"]
        del memory["last"]
        memory["length"] = 1.0
        return plan

    def stakes(self) -> Array:
        """A fit that is weighted by each action's effect on the quantity leaves the price as it is."""
        return np.asarray(np.abs(self.memory["by_action"])[..., None])

    def clearing(self, plan: Array) -> Clearing:
        """Two probes of all slots at once tell an agent's own effect from the price's."""
        alike = np.full(plan.shape, BID_PROBE)
        unlike = alike * (-1.0) ** np.arange(plan.shape[1])[:, None]
        centre = plan.clip(BID_PROBE - 1, 1 - BID_PROBE)
        usual, *sides = self.played_together(
            np.array([plan, centre + alike, centre - alike, centre + unlike, centre - unlike])
        )
        (_, price_1, own_1), (_, price_2, own_2) = np.subtract(sides[::2], sides[1::2]) / 2
        move_1, move_2 = alike[..., 0], unlike[..., 0]
        determinant = move_1 * price_2 - move_2 * price_1
        by_action = (own_1 * price_2 - own_2 * price_1) / determinant
        return Clearing(usual, by_action, (move_1 * own_2 - move_2 * own_1) / determinant)

    def marginal_profits(self, plan: Array, now: Clearing) -> Array:
        """[slot, seat]. In each copy all agents probe one slot, and the change in its price is taken out."""
        reward, price, quantity = now.result
        # Prices are known to a share of the action space, which sets a least probe.
        supplied = QUANTITY_PROBE * (
            np.abs(quantity).mean(axis=0) + 1e-4 * np.abs(now.by_action).mean(axis=0)
        )
        # Every other agent supplies more and the rest as much less, so that the price cancels no probe.
        supplied[1::2] *= -supplied[::2].sum() / supplied[1::2].sum()
        moves = inward(plan, (supplied / now.by_action)[..., None])
        profits = np.zeros(price.shape)
        for slots in self.batches(len(plan)):
            gains, own = np.zeros((2, len(slots), plan.shape[1]))
            for time, step in enumerate(self.probed(plan, moves, slots, 0 * slots)):
                begun = slice(np.searchsorted(slots, time, side="right"))
                gains[begun] += step.reward[begun] - reward[time]
                if slots[0] <= time <= slots[-1]:
                    copy = time - slots[0]
                    own[copy] = step.info["quantity"][copy] - quantity[time]
                    gains[copy] -= quantity[time] * (step.info["price"][copy] - price[time])
            profits[slots] = gains / np.where(own == 0, np.inf, own)
        return profits - now.impact * quantity

    def _flexibility(self, quantity: Array, cost: Array, profit: Array) -> Array:
        """Brought up to date with these [seat, slot] quantities and their marginal costs."""
        memory, identity = self.memory, np.eye(quantity.shape[1])
        last, memory["last"] = memory.get("last"), (quantity, cost)
        if last is None:
            size = np.abs(quantity).mean(axis=1)
            scale = FIRST_STEP * (size + 1e-3 * (size.mean() or 1.0)) / (np.abs(profit).mean() or 1.0)
            return np.asarray(scale[:, None, None] * identity)
        step, rise = quantity - last[0], cost - last[1]
        step_size, rise_size = np.linalg.norm([step, rise], axis=2)
        if "flexibility" not in memory:
            scale = np.divide(
                step_size, rise_size, out=np.ones_like(step_size), where=step_size * rise_size > 0
            )
            memory["flexibility"] = scale[:, None, None] * identity
        flexibility: Array = memory["flexibility"]
        product = (step * rise).sum(axis=1)
        is_convex = product > 1e-8 * step_size * rise_size
        weight = np.divide(1, product, out=np.zeros_like(product), where=is_convex)[:, None]
        expected = _times(flexibility, rise)
        # BFGS is slow to forget a cost that was far steeper where it has been, so all is scaled up then.
        stiffness = (rise * expected).sum(axis=1)
        growth = np.divide(product, stiffness, out=np.ones_like(product), where=stiffness > 0).clip(1, 10)
        flexibility *= growth[:, None, None]
        expected *= growth[:, None]
        other = weight * ((1 + weight * (rise * expected).sum(axis=1, keepdims=True)) * step / 2 - expected)
        flexibility += np.stack([step, other], axis=2) @ np.stack([other, step], axis=1)
        return flexibility

    def _bids_for(self, plan: Array, now: Clearing, change: Array, rise: Array) -> tuple[Array, Result]:
        """The plan that changes quantities and prices by so much, by the secant method, and its result."""
        goal, slope = change - now.by_price * rise, now.by_action.copy()
        actions, reached = plan[..., 0], np.zeros(change.shape)
        for _ in range(CORRECTIONS):
            wanted = actions + ((goal - reached) / slope).clip(-LONGEST_CORRECTION, LONGEST_CORRECTION)
            move, actions = wanted.clip(-1, 1) - actions, wanted.clip(-1, 1)
            result = self.played(actions[..., None])
            changed = result.quantity - now.result.quantity
            before, reached = reached, changed - now.by_price * (result.price - now.result.price)
            if np.abs(changed - change).sum() < 1e-3 * np.abs(change).sum() or np.abs(move).max() < 1e-13:
                break
            np.divide(reached - before, move, out=slope, where=np.abs(move) > BID_PROBE)
        return actions[..., None], result


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(matrices @ vectors[..., None])[..., 0]
