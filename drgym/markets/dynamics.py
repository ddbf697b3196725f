"""Dynamics that know a market's rules alone, so that they stand below the market in its folder."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from drgym.arrays import Array
from drgym.markets.base import OBSERVATION_LIMIT, TIME, Dynamics, Episode, Market, Step

__all__ = ["OBSERVATION_LIMIT", "TIME", "Dynamics", "Played", "RulesDynamics", "Step"]


class HasAgents(Protocol):
    @property
    def n_agents(self) -> int: ...


RulesT = TypeVar("RulesT", bound=HasAgents)


class Played(NamedTuple):
    """An `Episode`, with rules in place of the market."""

    rules: HasAgents
    play: Array
    repeats: int = 1
    notes: Sequence[str] = ()
    hindsight: str | None = None


class RulesDynamics(Dynamics, Generic[RulesT]):
    """A market builds these as `Subclass(rules, num_envs).of(self)`.

    Where an episode draws other rules, such as a day's, `Market.with_rules` makes their market.
    """

    def __init__(self, rules: RulesT, num_envs: int) -> None:
        self.rules = rules
        self.num_envs = num_envs
        self.n_agents = rules.n_agents
        self.time = 0

    def of(self, market: Market) -> Self:
        self.market = market
        return self

    @abstractmethod
    def played(self, env: int) -> Played:
        """What one copy played, once its episode is over."""

    def episode_rules(self, env: int) -> RulesT:
        """The rules that one copy drew at `reset`."""
        return self.rules

    def episode(self, env: int) -> Episode:
        played = self.played(env)
        return Episode(self._market_of(played.rules), *played[1:])

    def episode_market(self, env: int) -> Market:
        return self._market_of(self.episode_rules(env))

    def _market_of(self, rules: HasAgents) -> Market:
        return self.market if rules is self.rules else self.market.with_rules(rules)
