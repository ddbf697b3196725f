"""The policies that need no learning: fixed decisions, equilibria, a market's strategies and chance."""

from collections.abc import Callable, Sequence

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.envs.policies.base import Policy
from drgym.errors import InputError
from drgym.markets.base import Market, Strategy
from drgym.scenario.fields import suggest


class OpenLoopPolicy(Policy):
    """What it plays does not depend on what anyone did earlier."""

    def reacts(self, game: Game) -> bool:
        return False


class RandomPolicy(OpenLoopPolicy):
    """Uniform over the action space."""

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        # Without shocks all is drawn at the reset, and seeded episodes rely on these draws following it.
        rng = game.policy_rng if game.dynamics.has_shocks else game.rng
        return game.random_actions(rng, game.num_envs, len(agents))

    @property
    def is_random(self) -> bool:
        return True

    def stated_chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        choices = game.dynamics.action_choices or 1
        return np.full((game.num_envs, len(agents), choices), 1 / choices)


class NeutralPolicy(OpenLoopPolicy):
    """Action zero, which every market maps to a naive behaviour, or the index that stands for it."""

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        return game.neutral_actions(game.num_envs, len(agents))


class FixedPlay(OpenLoopPolicy):
    """Follows fixed physical decisions. The actions that do so may depend on the agent's state."""

    _notes: Sequence[str] = ()

    def __init__(self, play: Array, notes: Sequence[str] = ()) -> None:
        self._plays, self._notes = play[np.newaxis], notes

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        return _of(agents, game, game.dynamics.actions_for(self._plays))


class StrategyPolicy(Policy):
    """Plays a rule that reads the game's state. `name` is its key in `Market.strategies`, if it has one."""

    def __init__(self, strategy: Strategy, name: str | None = None) -> None:
        self.strategy = strategy
        self.name = name

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        return _of(agents, game, self.strategy(game.dynamics))


class Baseline(Policy):
    """A market's strategy of this name, or else its equilibrium or other play, for each episode's draw."""

    _strategy: StrategyPolicy | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self._made_for: object = None
        self._plays = np.empty(0)

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        dynamics = game.dynamics
        occasion = game.episode_token if dynamics.is_random else game.market
        if occasion is not self._made_for:
            self._strategy = self.strategy_in(game.market)
            if self._strategy is None:
                self._plays = self._plays_in(game)
            self._made_for = occasion
        if self._strategy is not None:
            return self._strategy.act(game, observations, agents)
        return _of(agents, game, dynamics.actions_for(self._plays))

    def reacts(self, game: Game) -> bool:
        return self.name in game.market.strategies() and super().reacts(game)

    def strategy_in(self, market: Market) -> StrategyPolicy | None:
        make = market.strategies().get(self.name)
        return None if make is None else StrategyPolicy(make(), self.name)

    def _plays_in(self, game: Game) -> Array:
        copies = range(game.num_envs if game.dynamics.is_random else 1)
        markets = [game.dynamics.episode_market(env) for env in copies]
        plays = {market: self._play(market) for market in dict.fromkeys(markets)}
        return own_paths(game, [plays[market] for market in markets])

    def _play(self, market: Market) -> Array:
        if self.name in market.equilibria:
            return market.solve(self.name).play
        if self.name not in market.baselines():
            raise InputError(f"no baseline '{self.name}'; {suggest(self.name, baseline_names(market))}")
        return market.baselines()[self.name]()


GENERIC_BASELINES: dict[str, Callable[[], Policy]] = {"neutral": NeutralPolicy, "random": RandomPolicy}


def baseline(name: str) -> Policy:
    """A policy that needs no learning, by name. Wherever a policy is accepted, the name alone will do.

    Args:
        name: an equilibrium ("nash", "competitive", "feedback_nash"), one of the market's own baselines
            ("flat_tariff", "grim_trigger"), "neutral" or "random".

    Returns:
        A policy for any market that has a baseline of this name.

    Example:
        >>> import drgym
        >>> drgym.evaluate("supply_function", drgym.baseline("nash")).relative_nash_conv < 1e-9
        True
    """
    return GENERIC_BASELINES[name]() if name in GENERIC_BASELINES else Baseline(name)


def baseline_names(market: Market) -> list[str]:
    names = [*market.equilibria, *market.baselines(), *market.strategies(), *GENERIC_BASELINES]
    return list(dict.fromkeys(names))


def own_paths(game: Game, plays: Sequence[Array]) -> Array:
    """Each copy's play, as `actions_for` takes them. Where the game forks, a copy needs only its own path."""
    if game.forks is None:
        return np.stack(plays)
    return np.stack([play[:, path] for play, path in zip(plays, game.forks.paths, strict=False)])


def _of(agents: Sequence[int], game: Game, everyones: Array) -> Array:
    return np.broadcast_to(everyones, (game.num_envs, game.market.n_agents, game.action_size))[:, agents]
