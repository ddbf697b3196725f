"""A finite list of bids, and the prices that they can give."""

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.supply_function.rules.costs import Costs
from drgym.markets.supply_function.rules.settlement import clear, payoff, rivals_bids

NO_PRICE = -1.0
"""What is remembered of a round that has not been played."""
SAME_BID = 1e-9
PRICE_BITS = 32
MOST_TOTALS = 10_000


def rounded(values: Array) -> Array:
    """To about ten digits, so that equal sums of bids give one price in whatever order they are added."""
    mantissa, exponent = np.frexp(values)
    result: Array = np.ldexp(np.rint(mantissa * 2.0**PRICE_BITS), exponent - PRICE_BITS)
    return result


def nearest(ascending: Array, values: Array) -> NDArray[np.intp]:
    return np.searchsorted((ascending[:-1] + ascending[1:]) / 2, values)


class BidGrid:
    """A choice is an index into `bids`, which keep the scenario's order."""

    def __init__(self, bids: Array) -> None:
        self.bids = bids
        self._order = np.argsort(bids)
        self.ascending = bids[self._order]

    def nearest_choice(self, bids: Array) -> NDArray[np.intp]:
        return self._order[nearest(self.ascending, bids)]

    def snapped(self, bids: Array) -> Array:
        return self.ascending[nearest(self.ascending, bids)]

    def holds(self, bids: Array) -> NDArray[np.bool_]:
        return np.isclose(bids, self.snapped(bids), rtol=SAME_BID, atol=0)

    def neighbours(self, bids: Array) -> Array:
        """[2, ...]: the grid's bids on either side of each, or the last two where it lies beyond them."""
        above = np.searchsorted(self.ascending, bids, side="right").clip(1, len(self.bids) - 1)
        pair: Array = self.ascending[np.stack([above - 1, above])]
        return pair

    def prices(self, bidders: int, deficit: Array, cap: float | None) -> Array:
        """Every price that this many customers can bring about, ascending and `rounded`."""
        totals = np.zeros(1)
        for remaining in range(bidders, 0, -1):
            # Each further customer adds at least one total, so a hopeless count is refused at once.
            if max(len(totals) + remaining, len(totals) * len(self.bids) // 100) > MOST_TOTALS:
                break
            sums = np.add.outer(totals, self.bids).ravel()
            totals = sums[np.unique(rounded(sums), return_index=True)[1]]
        else:
            if len(totals) <= MOST_TOTALS:
                return np.unique(rounded(clear(totals[:, None], deficit, cap).price))
        raise InputError(
            f"environment.discrete_state: {bidders:,} customers on this grid give too many prices to list "
            f"(the limit is {MOST_TOTALS:,}); use fewer customers or bids, or space the bids evenly"
        )


def deviate_alone(
    costs: Costs, own: Array, bids: Array, deficit: Array, cap: float | None
) -> tuple[Array, Array]:
    """The price, and its payoff, if each customer alone changed its part of `bids` to its part of `own`."""
    return against(costs, own, rivals_bids(bids), deficit, cap)


def against(
    costs: Costs, own: Array, rivals: Array, deficit: Array, cap: float | None
) -> tuple[Array, Array]:
    """The same where `rivals` is the total of each customer's rivals' bids."""
    pairs = np.stack(np.broadcast_arrays(own, rivals), axis=-1)
    pairs[..., costs.absent, 0] = 0
    settled = clear(pairs, deficit[..., None], cap)
    price = settled.price[..., 0]
    return price, payoff(costs, price, settled.quantity[..., 0])
