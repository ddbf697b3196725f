"""Optional abilities. Any market that has these methods gets the environment or command that uses them."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.data.results import Days
from drgym.exhibits import Table
from drgym.markets.base import Dynamics, Market, Reply

PopulationPlay = Callable[[Market], Array]
"""From the market that an episode drew to everyone's play in it."""
SETTLED_ROUNDS = range(250, 500)
"""The rounds of a repeated game that stand for play once it has settled."""


class PriceTakerDynamics(Dynamics):
    """One copy of the game of a single agent that is too small to move the price."""

    @abstractmethod
    def best_play(self) -> Array:
        """The agent's best play in this episode."""

    @abstractmethod
    def regret(self, play: Array) -> float:
        """What `best_play` gains over `play`."""


@runtime_checkable
class HasMeanField(Protocol):
    """A market for `drgym.envs.mean_field.MeanFieldEnv`."""

    @property
    def mean_field_populations(self) -> Collection[str]:
        """The populations that `price_taker` takes by name, without a play for each agent."""

    def price_taker(self, population: str | PopulationPlay, agent: Mapping[str, Any]) -> PriceTakerDynamics:
        """The game of one negligible agent, given by scenario keys, against a fixed population."""


@runtime_checkable
class DrawsDays(Protocol):
    """Dynamics whose only draw is the day, so that `reset` can name one and a learner can replay it."""

    days: NDArray[np.intp]
    """Each copy's."""

    def start_on(self, days: NDArray[np.intp]) -> None:
        """As `reset`, on these days."""


@runtime_checkable
class Forks(Protocol):
    """Dynamics in which each episode takes one of a few paths, whose odds are known.

    A play of `episode_market` has an axis for the path, after the agents'. Its payoffs and regrets are
    expectations, and have no hindsight. `actions_for` also takes each copy's own path of such a play.
    """

    probabilities: Array
    paths: NDArray[np.intp]
    """Each copy's."""
    copies_an_episode: int
    situations: int
    """How many different pasts there are, counted over all steps."""

    def take_paths(self, paths: NDArray[np.intp]) -> None:
        """Before the first step: take these, and not the drawn ones. `episode` gives one path's play."""

    def take_every_path(self) -> None:
        """Before the first step: each run of copies takes all paths, and `episode` gives its whole play.

        Copies that nothing has told apart yet all play the actions of the first of them.
        """


@runtime_checkable
class HasRivalsToLearning(Protocol):
    """A market with baselines that a run's report sets beside the learned policy."""

    @property
    def rivals_to_learning(self) -> Sequence[str]:
        """Their names."""


@runtime_checkable
class HasNoise(Protocol):
    """A market whose search for deviations can be rehearsed without its shocks."""

    def without_noise(self) -> Market:
        """The same agents, actions and horizon, with every shock at its mean."""


@runtime_checkable
class RepliesToChances(Protocol):
    """Dynamics with `Discrete` actions that can reply to policies which draw them."""

    def best_replies_to_chances(
        self, chances: Callable[[Dynamics], Array], agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        """As `Dynamics.best_replies`, where `chances` gives [env, agent, choice] probabilities."""


@runtime_checkable
class VariesDays(Protocol):
    """A market for the training setting `varied_days`."""

    def with_varied_days(self, count: int, rng: np.random.Generator) -> Market:
        """This market with synthetic days, made from its training days, in place of the held-out ones."""


@runtime_checkable
class OffersTariffs(Protocol):
    """A market for `drgym compare`: it takes a `[tariff]`, and can solve for the "optimum".

    Its outcomes have "bills" in `details`, and "welfare" and "fixed_charge" in `summary`.
    """

    controllers: Sequence[str]
    """The baselines and equilibria that are compared by default."""

    @property
    def slot_hours(self) -> float:
        """The length of a slot."""

    def peak_range(self) -> tuple[float, float]:
        """The least and the highest peak over the equilibria. It raises InputError if there is no range."""

    def on_day(self, name: str) -> Market:
        """The market of one of `[days]`."""


@dataclass(frozen=True)
class Survey:
    """One scenario on every day of a file.

    Attributes:
        days: the figures of each day that was run, all under the same keys.
        summary: figures over all those days.
        skipped: why each other day was not run.
        day_table, summary_table: `days` and `summary` for a reader.
    """

    days: Sequence[Mapping[str, Any]]
    summary: Mapping[str, float | None]
    skipped: Mapping[str, str]
    notes: Sequence[str]
    day_table: Table
    summary_table: Table


@runtime_checkable
class SurveysDays(Protocol):
    """A market for `drgym days`."""

    def survey(self, days: Days) -> Survey:
        """Analyse this scenario with each of `days` as its demand."""
