"""The mean-field view of a market: one negligible agent against a fixed population."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drgym.arrays import Array, Array32
from drgym.envs.episodes import finished, started
from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike, as_policy
from drgym.envs.single_agent import OneSeatEnv
from drgym.errors import InputError
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market
from drgym.markets.hooks import HasMeanField, PopulationPlay, PriceTakerDynamics


def _play_under(policy: Policy, market: Market) -> Array:
    return finished(started(market, evaluation=False), policy.act_for_all).episode().play


class MeanFieldEnv(OneSeatEnv):
    """A device that needs `energy` in no less than `duration` hours, and does not move the price.

    `population` is a baseline's name, a play, a run folder or any policy. It is played once a day
    and then fixed. Observations and actions are those of a cohort. `arrival` and `departure` give
    the device a window, in hours from the start of the day.
    """

    extra_info = ("regret",)
    _refused = (OneSeatEnv._refused | {"energy", "duration", "arrival", "departure"}) - {"population"}

    def __init__(
        self,
        scenario: ScenarioLike = "appliance_scheduling",
        *,
        population: PolicyLike = "competitive",
        energy: float = 1.0,
        duration: float | None = None,
        arrival: float | None = None,
        departure: float | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.market = market = load(scenario)
        if not isinstance(market, HasMeanField):
            raise InputError(f"scenario: is for the {market.name} market, which has no mean-field view")
        keys = {"energy": energy, "duration": duration, "arrival": arrival, "departure": departure}
        self._price_taker = market.price_taker
        self._named_populations = market.mean_field_populations
        self._device = {key: value for key, value in keys.items() if value is not None}
        self.population = population
        self._dynamics = self._next_dynamics
        game = Game(self._dynamics.market)
        game.dynamics = self._dynamics
        super().__init__(game, "device", render_mode)

    @property
    def population(self) -> PolicyLike:
        """The name or policy of the population. A new one takes over at the next `reset`."""
        return self._population

    @population.setter
    def population(self, population: PolicyLike) -> None:
        plays: str | PopulationPlay
        if isinstance(population, str) and population in self._named_populations:
            plays = population
        else:
            policy = as_policy(self.market, population)
            plays = partial(_play_under, policy)
            if not isinstance(population, str):
                population = policy
        self._next_dynamics: PriceTakerDynamics = self._price_taker(plays, self._device)
        self._population = population

    @property
    def opponents(self) -> PolicyLike:
        return self.population

    @opponents.setter
    def opponents(self, opponents: PolicyLike) -> None:
        self.population = opponents

    def set_opponents(self, opponents: PolicyLike) -> None:
        """The device's opponents are the population, so this sets `population`."""
        self.population = opponents

    def _start_episode(self) -> None:
        self.game.dynamics = self._dynamics = self._next_dynamics
        super()._start_episode()

    def step(self, action: ArrayLike) -> tuple[Array32, float, bool, bool, dict[str, Any]]:
        """`info["regret"]` is 0 until the last step, which has the episode's regret."""
        observation, reward, terminated, truncated, info = super().step(action)
        if terminated:
            info["regret"] = self.regret()
        return observation, reward, terminated, truncated, info

    def regret(self) -> float:
        """Exactly what the cheapest schedule would have saved in the finished episode."""
        play = self.game.episode().play
        return self._dynamics.regret(play)

    def best_action(self, *, in_space: bool = False) -> Any:
        """The action that follows the cheapest schedule, for a device that has followed it so far.

        It is float64, which leaves no regret. With `in_space` it has the action space's dtype.
        """
        self.game.require_running()
        action = self._dynamics.actions_for(self._dynamics.best_play()[np.newaxis])[0, 0]
        return self.game.offered(action, in_space)
