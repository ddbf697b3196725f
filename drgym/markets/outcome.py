"""What a market hands back: the outcome of a play, and the best responses to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from drgym.arrays import Array

Deferred = Array | Callable[[], Array]


def _now(value: Deferred) -> Array:
    return value() if callable(value) else value


class Outcome:
    """A play and all that follows from it, at true costs.

    The per-agent arrays may be given as (picklable) functions. They are then built on first use,
    so the price of a huge market needs no agents × slots array.

    Attributes:
        price: [slot], or a number in a market of one slot.
        quantity: [agent] or [agent, slot].
        payoff: [agent], summed over slots.
        play: [agent, ...], the physical decisions that give this outcome.
        payments: Σ |payment| over agents and slots, in the payoffs' units.
        welfare: what the competitive outcome maximises or, where agents pay a tariff, the optimum.
        total_cost: the social cost, where costs have a natural zero.
        summary: the market's own headline numbers, such as the peak load.
        details: the market's own arrays, such as temperatures.
        notes: what a reader must know, such as that the equilibrium is one of many.
    """

    def __init__(
        self,
        *,
        price: Array | float,
        quantity: Deferred,
        payoff: Deferred,
        play: Deferred,
        payments: float,
        welfare: float,
        total_cost: float | None = None,
        summary: Mapping[str, float] | None = None,
        details: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.price = price
        self._quantity = quantity
        self._payoff = payoff
        self._play = play
        self.payments = payments
        self.welfare = welfare
        self.total_cost = total_cost
        self.summary = dict(summary or {})
        self.details = dict(details or {})
        self.notes = list(notes)

    @cached_property
    def quantity(self) -> Array:
        return _now(self._quantity)

    @cached_property
    def payoff(self) -> Array:
        return _now(self._payoff)

    @cached_property
    def play(self) -> Array:
        return _now(self._play)

    def __repr__(self) -> str:
        return f"Outcome(price={self.price!r}, welfare={self.welfare:.6g}, payments={self.payments:.6g})"


@dataclass(frozen=True)
class BestResponse:
    """Each agent's best deviation from a play, alone.

    Attributes:
        gain: [agent], its best payoff minus its payoff in the play. `inf` where unbounded.
        play: [agent, ...], row i being what agent i should play while the others keep theirs.
            Where no best play exists, the row is the agent's own.
        notes: why a gain is unbounded, or how far it is exact.
        exact: whether each gain is proved to be the most that the agent can gain through `step`.
    """

    gain: Array
    play: Array
    notes: Sequence[str] = ()
    exact: bool = True
