"""The linear system of a Newton step, solved in time linear in the households.

Each household's matrix has a curvature in every power and stock, and one in its load. Households meet
only through the total load. Three reductions come before any factorisation:

1. A twin d is replaced by v = d − β·flow, with the β that leaves no term between it and its battery.
2. Local variables are eliminated one by one, as Cholesky's method would. That only softens the load's
   curvature, so what is left has the same form, in the stocks alone.
3. The total is eliminated by Woodbury's identity, which leaves a band for each household and one
   slots × slots system. A few households are factored as one band instead, which is linear in the slots.

Sources: M. A. Woodbury, "Inverting modified matrices" (1950), for the identity; C. V. Rao, S. J. Wright and
J. B. Rawlings, "Application of interior-point methods to model predictive control" (1998), for the bands.
"""

from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.solver.fast.banded import Hessians, OneBand, are_many, suits_one_band
from drgym.markets.thermostat_shaping.solver.fast.chains import Chains, flows, on_stocks
from drgym.markets.thermostat_shaping.solver.fast.condensed import Condensed
from drgym.markets.thermostat_shaping.solver.fast.variables import Variables


class Coupling(NamedTuple):
    """How households meet.

    Attributes:
        share: [household], the weights of the loads in the total.
        lever: [household], the total's price unit in each household's own.
        is_symmetric: whether a change in the total changes everyone's price alike.
        passes: how often the change in the total is refined.
    """

    share: Array
    lever: Array
    is_symmetric: bool
    passes: int


class _Local(NamedTuple):
    """An eliminated variable, which moves by (push − gain·price) / pivot − pull × the rest of the load."""

    gain: Array
    pivot: Array
    pull: Array
    kept: Array
    """The share of a change in price that it leaves to the variables after it."""


class NewtonSystem:
    """Factored anew in the same memory at every step. Arrays are as in `Variables`."""

    def __init__(self, variables: Variables, cycling: Array, slots: int, coupling: Coupling | None) -> None:
        self.variables, self.coupling, first = variables, coupling, variables.locals
        self.rest = slice(first, None)
        self.gain = np.ones((slots, *variables.keep.shape))
        for _, twin, taken in variables.pairs:
            self.gain[:, twin] = 1 - taken
        twins = {battery - first: twin - first for battery, twin, _ in variables.pairs if twin >= first}
        self.chains = chains = Chains(variables.keep[first:], cycling[first:], self.gain[:, first:], twins)
        together = coupling is not None and coupling.is_symmetric and suits_one_band(chains)
        self.one_band = OneBand(chains) if together else None
        self.hessians = Hessians(chains)
        self.condensed = Condensed(chains, variables.tasks) if variables.tasks and are_many(chains) else None

    def factorise(self, on_power: Array, on_stock: Array, on_load: Array, feedback: Array | None) -> None:
        """From the curvatures, of which `on_power` is overwritten.

        `feedback` is [slot, household]: what a change in the total adds to each household's price.
        """
        self._separate_twins(on_power)
        self.locals, self.passed, give = [], np.ones_like(on_load), np.zeros_like(on_load)
        for place in range(self.variables.locals):
            gain, own = self.gain[:, place], on_power[:, place]
            pull = on_load * gain
            pivot = own + pull * gain
            kept = own / pivot
            self.locals.append(_Local(gain, pivot, pull / pivot, kept))
            on_load, self.passed = on_load * kept, self.passed * kept
            give += gain * gain / own
        curvatures = on_power[:, self.rest], on_stock[:, self.rest], on_load
        condensed, coupling = self.condensed, self.coupling
        self.factor = condensed if condensed and condensed.is_accurate(*curvatures) else self.hessians
        if not self.one_band:
            self.factor.factorise(*curvatures)
        if coupling is None or feedback is None:
            return
        self.feedback = feedback
        # Local variables answer a change in price at once, and so damp the change in the total.
        self.damping = 1 + (self.passed * give * feedback) @ coupling.share
        on_total = feedback[:, 0] / coupling.lever[0]
        if self.one_band:
            # In the total's units the coupled system is symmetric.
            own = self.chains.band(*curvatures)
            own /= coupling.lever * coupling.share
            self.one_band.factorise(own, on_total / self.damping, self.passed)
        elif coupling.is_symmetric:
            scale = self.passed * np.sqrt(coupling.lever * coupling.share)
            self.on_total = np.diag(self.damping) + self.factor.load_response(None, scale) * on_total
        else:
            response = self.factor.load_response(coupling.share * feedback, self.passed)
            self.on_total = np.diag(self.damping) + response

    def _separate_twins(self, on_power: Array) -> None:
        self.betas = []
        for battery, twin, taken in self.variables.pairs:
            charge, discharge = on_power[:, battery], on_power[:, twin]
            both = taken**2 * charge + discharge
            self.betas.append(taken * charge / both)
            self.gain[:, battery] = (discharge + taken * charge) / both
            charge *= discharge / both
            discharge[:] = both

    def solve(self, push: Array) -> Array:
        """The change in the variables that this push brings about, in its memory."""
        pairs, keep = list(zip(self.variables.pairs, self.betas, strict=True)), self.variables.keep
        for (battery, twin, _), beta in pairs:
            push[:, battery] += on_stocks(keep[battery], beta * push[:, twin])
        price, drawn = np.zeros_like(self.passed), np.zeros_like(self.passed)
        for place, local in enumerate(self.locals):
            own = push[:, place]
            push[:, place], price = (
                (own - local.gain * price) / local.pivot,
                local.kept * price + local.pull * own,
            )
        for place, local in reversed(list(enumerate(self.locals))):
            drawn = local.kept * drawn + local.gain * push[:, place]
        stock = push[:, self.rest]
        if self.locals:
            stock -= self.chains.from_load(price)
        if self.coupling is None:
            self.factor.solve(stock)
        else:
            price = self.feedback * self._solve_together(self.coupling, stock, drawn)[:, np.newaxis]
            for place, local in enumerate(self.locals):
                push[:, place] -= local.gain * price / local.pivot
                price *= local.kept
        if self.locals:
            load = self.chains.load(stock)
            for place, local in reversed(list(enumerate(self.locals))):
                push[:, place] -= local.pull * load
                load += local.gain * push[:, place]
        for (battery, twin, _), beta in pairs:
            push[:, twin] += beta * flows(keep[battery], push[:, battery])
        return push

    def _solve_together(self, coupling: Coupling, stock: Array, drawn: Array) -> Array:
        """Solve for the stocks in place, and return the change in the total.

        `drawn` is the change in the loads if neither the stocks nor the total's price changed.
        """
        chains, offset, felt = self.chains, drawn @ coupling.share, self.passed * self.feedback

        def undamped() -> Array:
            total: Array = (self.passed * chains.load(stock)) @ coupling.share + offset
            return total

        if self.one_band:
            stock -= chains.from_load(felt * (offset / self.damping)[:, np.newaxis])
            stock[:] = self.one_band.solve(stock / coupling.lever) / coupling.share
            return undamped() / self.damping
        self.factor.solve(stock)
        total = np.zeros(chains.slots)
        for _ in range(coupling.passes):
            change = np.linalg.solve(self.on_total, undamped() - self.damping * total)
            total += change
            stock -= self.factor.solve(chains.from_load(felt * change[:, np.newaxis]))
        return total
