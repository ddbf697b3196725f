"""What every market provides: a `Market` and its `Dynamics`, each of which hands out the other.

A play is an array of physical decisions with agents on axis 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from drgym.arrays import Array, Array32, finite_array
from drgym.data.frames import is_frame
from drgym.errors import InputError, NoEquilibriumError, SolverError
from drgym.exhibits import Figure, Table
from drgym.markets.outcome import BestResponse, Outcome
from drgym.scenario.fields import Scenario, suggest
from drgym.scenario.labels import agent_ids, by_label, own_names

OBSERVATION_LIMIT = 10.0
AGENT, TIME = "agent", "time"
"""The two observation names that mean the same in every market. `Dynamics` defines them."""

Strategy: TypeAlias = Callable[["Dynamics"], Array]
"""Everyone's [env, agent, action] at the present state of a game. It keeps no memory, and it pickles."""


@dataclass(frozen=True)
class Preset:
    """A named scenario. `build` returns its document, the same on every call."""

    description: str
    build: Callable[[], dict[str, Any]]


@dataclass(frozen=True)
class Episode:
    """A play, and the market it was played in: with its random draws, such as the day, made.

    An episode that plays the same game `repeats` times in the same way is kept once. `notes` holds what
    only the steps could show, such as that a price did not settle. `hindsight` is a note, if a best response
    in `market` knows what the agents could not.
    """

    market: Market
    play: Array
    repeats: int = 1
    notes: Sequence[str] = ()
    hindsight: str | None = None


@dataclass(frozen=True)
class Rivals:
    """Deterministic policies without memory of their own, for a market to ask what they would do.

    Attributes:
        act: their actions, inside the action space, at any state of any batch of this market's game.
        known: for each agent, the name of the market's strategy that it follows, "fixed" if its
            actions depend on nobody's earlier ones, or None.
    """

    act: Strategy
    known: Sequence[str | None]


@dataclass(frozen=True)
class Reply:
    """One agent's deviation from its policy, while its rivals' policies answer.

    Attributes:
        strategy: the deviation, of which only this agent's actions are used.
        method: how it was found, in a few words.
        exact: whether it is proved that no deviation gains more.
        gain: the expected gain, `inf` if unbounded. With None it is measured by playing `strategy`.
        settled_gain: in a discounted game, the gain from where the policies' own play settles.
    """

    strategy: Strategy
    method: str
    exact: bool = False
    gain: float | None = None
    settled_gain: float | None = None
    notes: Sequence[str] = ()


def _matching_labels(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let a market's method of a play take a pandas object, which NumPy would read by position."""

    @wraps(method)
    def matched(market: Market, play: Any, *args: Any, **kwargs: Any) -> Any:
        if is_frame(play):
            play = finite_array(market.in_agent_order(play, "play"), "play")
        return method(market, play, *args, **kwargs)

    return matched


class Market(ABC):
    """The rules of one scenario, its equilibria and its best responses. Immutable."""

    scenario_model: ClassVar[type[Scenario]]
    presets: ClassVar[Mapping[str, Preset]]
    """By short name. The one called "default" goes by the market's name."""
    papers: ClassVar[Mapping[str, str]] = {}
    """Paper → "module:function", a function of no arguments that returns a `Reproduction`."""
    equilibria: tuple[str, ...] = ("competitive", "nash")
    costly_equilibria: tuple[str, ...] = ()
    """Those of `equilibria` that scoring a play does without."""
    agent_noun: ClassVar[str] = "agent"
    summary_labels: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """A key of `Outcome.summary` → its label and unit in tables. The unit "%" marks a share."""
    recipes: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """A learner's name → its training defaults on this market. docs/training.md describes the tables."""
    lasting_actions: ClassVar[bool] = False
    """Whether an action's cost or benefit comes in later steps, so that it cannot be judged by its own."""

    n_agents: int
    play_key: str
    """The key of a play in JSON."""
    play_shape: tuple[int, ...]
    agent_labels: Sequence[str] | None = None
    """The users' own names for the agents, for reports."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in vars(cls).keys() & {"outcome", "best_response"}:
            setattr(cls, name, _matching_labels(vars(cls)[name]))

    def __init__(self, scenario: Any) -> None:
        """Take a validated `scenario_model`, and raise InputError if it is infeasible."""
        self.scenario: Scenario = scenario
        self._solved: dict[str, Outcome | NoEquilibriumError | SolverError] = {}

    @abstractmethod
    def outcome(self, play: Array) -> Outcome:
        """Settle a play."""

    @abstractmethod
    def find_equilibrium(self, kind: str) -> Outcome:
        """Compute one of `equilibria`, or raise NoEquilibriumError or SolverError. Call `solve`."""

    @abstractmethod
    def best_response(self, play: Array, *, price_taking: bool = False) -> BestResponse:
        """Every agent's exact best response, with its effect on the price or at the play's prices."""

    @abstractmethod
    def dynamics(self, num_envs: int) -> Dynamics:
        """`num_envs` copies of this market's game, to be stepped together."""

    def baselines(self) -> Mapping[str, Callable[[], Array]]:
        """Named plays besides the equilibria, such as a flat tariff's schedule."""
        return {}

    def strategies(self) -> Mapping[str, Callable[[], Strategy]]:
        """Named policies that react, such as a grim trigger. One named as an equilibrium is its policy."""
        return {}

    def repeated_for(self, rounds: int) -> Market | None:
        """This market with episodes of `rounds` steps, if every step is the same game."""
        return None

    def with_rules(self, rules: Any) -> Market:
        """The market of the rules that an episode of its `RulesDynamics` drew."""
        raise NotImplementedError(f"{self.name} draws no rules")

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        """This market's part of a report. Keys are "learned" and those `equilibria` that exist."""
        return ()

    def tables(self) -> Sequence[Table]:
        """This market's own analysis, shown by `drgym solve` and in reports."""
        return ()

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        """Check a play as stored in JSON. A market with limits on plays extends this."""
        if self.play_key not in document:
            found = ", ".join(map(str, document)) or "nothing"
            raise InputError(f"{self.play_key}: is missing from the play, which has {found}")
        play = finite_array(self.in_agent_order(document[self.play_key], self.play_key), self.play_key)
        if play.shape != self.play_shape:
            raise InputError(
                f"{self.play_key}: has shape {play.shape}; this scenario needs {self.play_shape}"
            )
        return Episode(self, play)

    def write_play(self, episode: Episode) -> dict[str, Any]:
        """The document that `read_play` turns back into this episode."""
        return {self.play_key: episode.play.tolist()}

    def to_document(self) -> dict[str, Any]:
        """The scenario with every file read in, so that it stands alone."""
        return self.scenario.model_dump(exclude_none=True)

    def solve(self, kind: str) -> Outcome:
        """One of `equilibria`, computed once."""
        if kind not in self.equilibria:
            raise InputError(f"{self.name} has no '{kind}' outcome; {suggest(kind, self.equilibria)}")
        if kind not in self._solved:
            try:
                self._solved[kind] = self.find_equilibrium(kind)
            except (NoEquilibriumError, SolverError) as reason:  # Kept, as a failed search is the longest.
                self._solved[kind] = reason
        found = self._solved[kind]
        if isinstance(found, Exception):
            raise found.with_traceback(None)
        return found

    @property
    def name(self) -> str:
        return self.scenario.market

    @cached_property
    def agents(self) -> tuple[str, ...]:
        """The agents' ids in the environments."""
        return tuple(agent_ids(self.agent_noun, self.n_agents))

    def agent_label(self, index: int) -> str:
        """The user's own name for an agent, or else its id."""
        return (self.agent_labels[index].strip() if self.agent_labels else "") or f"{self.agent_noun}_{index}"

    def in_agent_order(self, values: Any, field: str) -> Any:
        """Match a pandas Series or DataFrame to the agents by its labels: their ids, or users' own names.

        The result is an array of numbers, or else a list, with agents on axis 0. A default index is read
        by position, and an unknown, missing or repeated label raises an InputError that names `field`.
        Anything but a pandas object is returned as it is.
        """
        if not is_frame(values):
            return values
        names = own_names(self.agent_labels, self.agents) if self.agent_labels else self.agents
        return by_label(values, [names, self.agents], field)

    def __repr__(self) -> str:
        return f"<{self.name} market, {self.n_agents} {self.agent_noun}s>"


class Step(NamedTuple):
    """Fresh arrays that are never changed afterwards.

    Attributes:
        reward: [env, agent], the true payoff of this step, in the scenario's money.
        info: for each of `info_names`, numbers that broadcast to [env, agent].
    """

    reward: Array
    info: dict[str, Array]


class Dynamics(ABC):
    """`num_envs` copies of a game that run in lockstep, `horizon` steps an episode.

    The adapters check and clip actions, count time and reset, so none of that is done here.
    Scales come from the scenario, never from a solved equilibrium. Instances must pickle.

    Two observation names have a fixed meaning, so that a shared policy can tell agents and slots
    apart: "agent" is (index + 1) / agents, and "time" is `time` / `horizon`.
    """

    horizon: int
    observation_names: tuple[str, ...]
    action_names: tuple[str, ...]
    info_names: tuple[str, ...] = ("price", "quantity")
    """Always with "price" and "quantity", which rendering shows."""
    reactive_observations: tuple[str, ...] = ()
    """The observations that depend on anyone's earlier actions."""
    private_observations: tuple[str, ...] = ()
    """Those of `reactive_observations` that depend on the agent's own actions alone."""
    is_random: bool = False
    """Whether `reset` draws the episode's market."""
    truncates: bool = False
    """Whether the game would go on after `horizon` steps, so that episodes are truncated, not terminated."""
    rewards_are_payoffs: bool = True
    """Whether an episode's rewards sum to the payoffs of its play. Not so if steps only search for one."""
    action_choices: int | None = None
    """If set, there is one action, a `Discrete` index below this number, and `step` gets it as a float."""
    neutral_choice: int = 0
    """The index that stands for the naive behaviour of action zero."""
    observation_choices: int | None = None
    """If set, there is one observation, a `Discrete` index below this number, held as a float."""
    regret_is_exact: bool = True
    """Whether a best response gains just its regret in `step`. Not so if rivals bid again within a step."""
    has_kinks: bool = False
    """Whether a bill's slope jumps at some quantity, as between exports and imports, or at a peak."""
    repeats_with_memory: bool = False
    """Whether every step is the same game of supply bids and agents see its past, so they could punish."""
    recipe: Mapping[str, Any] = {}
    """Where this game's training defaults differ from those of `drgym.training.Recipe`."""

    def __init__(self, market: Market, num_envs: int) -> None:
        self.market = market
        self.num_envs = num_envs
        self.n_agents = market.n_agents
        self.time = 0
        """Steps taken in this episode. The adapter sets it before each `reset`, `observe` and `step`."""

    @cached_property
    def has_shocks(self) -> bool:
        """Whether agents act before they can see what is drawn, which gives regret hindsight.

        Set it to False in a random game whose observations reveal all that a best action depends on.
        """
        return self.is_random

    @property
    def shows_rivals(self) -> bool:
        """Whether an agent's observations can depend on what its rivals did."""
        return self.horizon > 1 and not set(self.reactive_observations) <= set(self.private_observations)

    @abstractmethod
    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        """Start an episode in every copy. With `evaluation`, draw from held-out data, if any."""

    @abstractmethod
    def observe(self) -> Array32:
        """A fresh [env, agent, observation] array within ±OBSERVATION_LIMIT, also after the last step."""

    @abstractmethod
    def step(self, actions: Array) -> Step:
        """Play slot `time`. `actions` is [env, agent, action] in [-1, 1], and is not reused."""

    @abstractmethod
    def actions_for(self, plays: Array) -> Array:
        """The [env, agent, action] that follow `plays`, [env or 1, agent, ...], in slot `time`.

        This inverts the action map at the present state. The plays are those of `episode_market`.
        """

    @abstractmethod
    def episode(self, env: int) -> Episode:
        """What one copy played, once its episode is over."""

    def episode_market(self, env: int) -> Market:
        """The market that one copy drew at `reset`."""
        return self.market

    def best_replies(
        self, rivals: Rivals, agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        """A reply for each of `agents` in turn, where this game has a method of its own for them.

        With `discount` the game is repeated for ever, and gains are (1 − discount) times the value.
        This instance's state may be overwritten. With None, a general search is used.
        """
        return None

    def feedback_loss(self, actions: Array) -> Array:
        """[env, agent]: what each expects to lose by its action now, if all then follow "feedback_nash"."""
        raise NotImplementedError(f"{self.market.name} has no feedback Nash equilibrium")
