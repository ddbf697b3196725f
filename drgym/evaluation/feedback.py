"""What a policy loses against the feedback Nash equilibrium, in a game with shocks."""

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import finished, started
from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.markets.base import Market

FEEDBACK_NASH = "feedback_nash"
EPISODES = 16
MOST_COPIES = 256


def feedback_loss(market: Market, policy: Policy, episodes: int | None, seed: int) -> Array:
    """[agent]: the payoff that it forgoes by its policy when all its rivals follow the feedback Nash.

    That is the expected sum of what each of its actions loses against the rule's, along its own path.
    Each term is a square, so the mean has far less variance than a difference of payoffs.
    """
    count = market.n_agents
    episodes = episodes or int(np.clip(MOST_COPIES // count, 1, EPISODES))
    game, rule = started(market, count * episodes, seed), market.strategies()[FEEDBACK_NASH]()
    own = np.arange(game.num_envs), np.arange(game.num_envs) % count
    loss = np.zeros(game.num_envs)

    def act(game: Game) -> Array:
        actions = np.array(rule(game.dynamics))
        actions[own] = policy.act_for_all(game)[own]
        loss[:] += game.dynamics.feedback_loss(actions.clip(-1, 1))[own]
        return actions

    finished(game, act)
    return np.asarray(loss.reshape(episodes, count).mean(axis=0))
