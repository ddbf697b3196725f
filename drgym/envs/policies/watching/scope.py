"""Do a piece of work with a policy, again from the start whenever more is learned of its habits."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.episodes import finished, started
from drgym.envs.game import Game
from drgym.envs.policies.base import Policy, PolicyPerAgent
from drgym.envs.policies.watching.watch import StartAgain
from drgym.envs.policies.watching.watched import Watched
from drgym.markets.base import Market

Result = TypeVar("Result")


def watching(market: Market, policy: Policy, work: Callable[[Policy], Result]) -> Result:
    """The result of `work` on the policy, with each function and model of a user's in it `Watched`."""
    own = [policy.of_agent(agent) for agent in range(market.n_agents)]
    coded = [each for each in dict.fromkeys(own) if each.user_code is not None]
    if not coded:
        return work(policy)
    watched = {each: Watched(each, 1 / len(coded)) for each in coded}
    played = watched.get(policy) or _Several([watched.get(each, each) for each in own])
    try:
        result = _until_nothing_is_learned(played, list(watched.values()), work)
    finally:
        for each in watched.values():
            each.watch = None
            each.forget_answers()
    logging = [each for each in watched.values() if each.habits.memory and not each.habits.memory_matters]
    if logging:
        _fill_logs(market, played, logging)
    return result


def _until_nothing_is_learned(
    played: Policy, watched: Sequence[Watched], work: Callable[[Policy], Result]
) -> Result:
    while True:
        with suppress(StartAgain):
            result = work(played)
            for each in watched:
                assert each.watch is not None
                each.watch.look()
            return result
        for each in watched:
            each.forget_answers()


class _Several(PolicyPerAgent):
    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        try:
            return super().act(game, observations, agents)
        except StartAgain:
            # Like policies show a habit in the same step, and one new start can serve them all.
            for agent in {self.of_agent(agent): agent for agent in agents}.values():
                if isinstance(each := self.of_agent(agent), Watched) and not each.has_memory:
                    with suppress(StartAgain):
                        each.act(game, observations, [agent])
            raise


def _fill_logs(market: Market, played: Policy, logging: Sequence[Watched]) -> None:
    """Let a log or cache record one plain episode, unless the policy then plays differently."""
    given, before = [each.habits.read() for each in logging], _provoked(market, played)
    own = [played.of_agent(agent) for agent in range(market.n_agents)]
    plain: dict[Policy, Policy] = {each: each.policy for each in logging}
    finished(started(market), PolicyPerAgent([plain.get(each, each) for each in own]).act_for_all)
    is_log = False
    with suppress(Exception):  # A memory of a whole episode may lead it to fail.
        is_log = np.array_equal(before, _provoked(market, played))
    if not is_log:
        for each, contents in zip(logging, given, strict=True):
            each.habits.write(contents)


def _provoked(market: Market, policy: Policy) -> Array:
    """What it asks for in two copies, in one of which the game is played at random instead."""
    rng, asked = np.random.default_rng(0), []

    def act(game: Game) -> Array:
        asked.append(policy.act_for_all(game))
        return np.concatenate([asked[-1][:1], game.random_actions(rng, 1, market.n_agents)])

    finished(started(market, 2), act)
    return np.array(asked)
