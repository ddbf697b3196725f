"""The game in which the utility posts each price before the bids are made."""

import numpy as np

from drgym.arrays import Array
from drgym.markets.supply_function.dynamics.repeated import RepeatedBidding
from drgym.markets.supply_function.recipes import AT_POSTED_PRICES
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.settlement import Settlement, next_price, total
from drgym.markets.supply_function.solver import posted_prices


class PostedPriceBidding(RepeatedBidding):
    """Each slot is a search for its price by chen2010's equation (11), and its last bids are its play.

    Every round pays at the price posted before it, so a bid has no effect on what it is paid.
    """

    price_observations = ("posted_price",)
    rewards_are_payoffs = False
    near_sighted = AT_POSTED_PRICES

    def __init__(self, rules: SupplyRules, num_envs: int) -> None:
        self._opening, self._step_sizes = posted_prices.schedule(rules)
        self._last_paid = np.zeros((rules.scenario.slots, num_envs, 1))
        super().__init__(rules, num_envs)

    def _settle(self, bids: Array) -> Settlement:
        price, size = self._posted, self._size
        self._last_paid[len(self._bids)] = price
        # Nothing else bounds a quantity here, and one wild bid would swamp every other reward.
        quantity = np.minimum(bids * price, 2 * size)
        rejected = ((total(bids) == 0) & (size > 0)).astype(np.float64)
        self._post(next_price(price, bids, size, self._step_size))
        return Settlement(price, quantity, np.maximum(size - total(quantity), 0), rejected)

    def _notes(self, env: int, bids: Array, sizes: Array) -> list[str]:
        unsettled = posted_prices.notes_on_episode(self.rules, self._last_paid[:, env], bids, sizes)
        return unsettled + super()._notes(env, bids, sizes)

    def _open_slot(self, slot: int) -> None:
        super()._open_slot(slot)
        self._step_size = self._step_sizes[slot]
        self._post(np.where(self._size > 0, self._opening[slot], np.zeros((self.num_envs, 1))))

    def _post(self, price: Array) -> None:
        self._posted = price if self.cap is None else np.minimum(price, self.cap)
        self._view[..., self._first_price] = self._seen(self._posted)
