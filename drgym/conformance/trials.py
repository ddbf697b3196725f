"""Plays to put to the test, and the ways to follow them, or depart from them, through `step`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from drgym.arrays import Array
from drgym.conformance.episodes import in_training
from drgym.envs.episodes import finished, on_every_path, steps
from drgym.envs.game import Game
from drgym.evaluation.equilibria import solve_all
from drgym.markets.base import Episode, Market, Strategy
from drgym.markets.outcome import BestResponse, Outcome

ROUNDING = 1e-7
"""As a share of the money at stake."""
INEXACT_SHARE_OF_REGRET, INEXACT_SHARE_OF_MONEY = 0.1, 1e-4
"""What is allowed besides, where `Dynamics.regret_is_exact` is False."""
PERTURBATIONS = (1e-3, 1e-2, 1e-1, 0.5)
AGENTS_TRIED = 3


def money(outcome: Outcome) -> float:
    return max(outcome.payments, float(np.abs(outcome.payoff).sum()))


def scored(episode: Episode) -> Array:
    return episode.market.outcome(episode.play).payoff * episode.repeats


def same_play(found: Array, expected: Array) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, 0, 1e-9 * abs(expected).max())


def nudges_for(game: Game, agent: int, rng: np.random.Generator) -> Iterator[Array]:
    """[step, agent, action] to add to everyone's actions, which change those of one agent alone.

    They come in pairs, both ways along one direction, so that any slope in the payoff shows.
    """
    shape, choices = (game.dynamics.horizon, game.action_size), game.dynamics.action_choices
    for size in PERTURBATIONS if choices is None else sorted({1, 2, choices // 2, choices}):
        nudges = np.zeros((shape[0], game.market.n_agents, shape[1]))
        nudges[:, agent] = size if choices else size * (1 + rng.normal(0, 0.5, shape))
        yield from (nudges, -nudges)


def playing(strategy: Strategy, nudges: Array | None = None) -> Callable[[Game], Array]:
    """Everyone's actions under a strategy, with [step, agent, action] added to them."""

    def act(game: Game) -> Array:
        dynamics, choices = game.dynamics, game.dynamics.action_choices
        actions = np.broadcast_to(strategy(dynamics), (game.num_envs, game.n_seats, game.action_size))
        if nudges is None:
            return actions
        moved: Array = actions + nudges[dynamics.time]
        return moved if choices is None else moved.clip(0, choices - 1)

    return act


def returns(game: Game, act: Callable[[Game], Array]) -> Array:
    """Play to the episode's end, and give the [episode, agent] sums of rewards."""
    return game.expected(np.sum([step.reward for _, step in steps(game, act)], axis=0))


def _whole(market: Market) -> Game:
    """The episode that `in_training` draws, on every path."""
    return on_every_path(market, evaluation=False)


def _following(play: Array) -> Strategy:
    return lambda dynamics: dynamics.actions_for(play[np.newaxis])


@dataclass(frozen=True)
class Trial:
    """One play of the market that seed 0 draws."""

    name: str
    market: Market
    drawn: Market
    play: Array

    def follow(self, play: Array | None = None, nudges: Array | None = None) -> tuple[Episode, Array]:
        """Step through `play`, with [step, agent, action] added to its actions. Also what each earned."""
        game = _whole(self.market)
        earned = returns(game, playing(_following(self.play if play is None else play), nudges))[0]
        episode = game.episode()
        return episode, earned if game.dynamics.rewards_are_payoffs else scored(episode)

    def is_out_of_reach(self) -> bool:
        """Whether it lies between the choices of a `Discrete` action, or beyond the edge of a box."""
        game = _whole(self.market)
        taken = [actions for actions, _ in steps(game, playing(_following(self.play)))]
        at_edge = bool((np.abs(taken) >= 1).any())
        limited = at_edge or game.dynamics.action_choices is not None
        return limited and not same_play(game.episode().play, self.play)

    def allowance(self, regret: float) -> float:
        """How far a gain may be from a regret."""
        at_stake = money(self.drawn.outcome(self.play))
        if self.market.dynamics(1).regret_is_exact:
            return ROUNDING * at_stake
        return INEXACT_SHARE_OF_REGRET * regret + INEXACT_SHARE_OF_MONEY * at_stake

    def agents_to_try(self, response: BestResponse) -> list[int]:
        """Of those with a finite regret: the agents with the least, a middling one and the most."""
        ranked = [int(agent) for agent in np.argsort(response.gain) if np.isfinite(response.gain[agent])]
        places = np.linspace(0, len(ranked) - 1, min(AGENTS_TRIED, len(ranked)))
        return [ranked[round(place)] for place in places]


def equilibria(market: Market) -> Iterator[Trial]:
    """Those that are found. One that is missing is no fault."""
    drawn = in_training(market).dynamics.episode_market(0)
    for kind, outcome in solve_all(drawn).outcomes.items():
        yield Trial(kind, market, drawn, outcome.play)


def playable_equilibria(market: Market) -> Iterator[Trial]:
    """Without any that the actions cannot reach, provided that it has notes to say so."""
    for trial in equilibria(market):
        if not (trial.drawn.solve(trial.name).notes and trial.is_out_of_reach()):
            yield trial


def trials(market: Market) -> Iterator[Trial]:
    """The playable equilibria, and a play that is far from all of them."""
    yield from playable_equilibria(market)
    game = _whole(market)
    actions = game.random_actions(np.random.default_rng(0), 1, market.n_agents)
    held = actions if game.dynamics.action_choices else 0.2 * actions
    episode = finished(game, playing(lambda _: held)).episode()
    yield Trial("an arbitrary play", market, episode.market, episode.play)
