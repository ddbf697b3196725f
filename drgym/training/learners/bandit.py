"""A no-regret bandit: Exp3 (Auer, Cesa-Bianchi, Freund and Schapire, 2002)."""

import math
from collections.abc import Sequence
from pathlib import Path
from types import MappingProxyType

import numpy as np
from scipy.special import softmax

from drgym.arrays import Array, Array32, finite_array
from drgym.envs.game import Game
from drgym.envs.policies import OpenLoopPolicy, Policy
from drgym.errors import InputError
from drgym.markets.base import TIME, Market
from drgym.training.learners.base import Learner, require_continuous, standardised
from drgym.training.recipe import Recipe
from drgym.training.stored import JSON_POLICY, as_document, read_document

ARMS = 81


class ConstantActions(OpenLoopPolicy):
    """Each agent always takes its row of [agent, action]."""

    def __init__(self, actions: Array) -> None:
        self.actions = actions

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        return np.tile(self.actions[list(agents)], (game.num_envs, 1, 1))


class Bandit(Learner):
    """Exp3 for each agent on a grid of actions: exponential weights on its own payoffs alone.

    An update is a batch of pulls, whose payoffs are standardised since the game's have no bound.
    The deterministic policy is the mean of the mixed strategy.
    """

    remembered = ("game", "rng", "scores", "pulls")
    reads, file_names = ("samples",), (JSON_POLICY,)
    own_defaults = MappingProxyType({"updates": 2000, "samples": 2400, "arrangement": "independent"})

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        require_continuous(market, recipe, only="independent")
        dynamics = self.new_game(1).dynamics
        if len(dynamics.action_names) > 1 or (dynamics.horizon > 1 and TIME in dynamics.observation_names):
            raise InputError("recipe: learner: bandit needs a repeated game in which an action is one number")
        self.game = self.new_game(max(2, math.ceil(recipe.samples / dynamics.horizon)))
        self.steps_per_update = self.game.num_envs * market.n_agents * dynamics.horizon
        self.rng = np.random.default_rng([seed, 1])
        self.arms = np.linspace(-1, 1, ARMS)
        self.scores = np.zeros((market.n_agents, ARMS))
        self.pulls = 0

    def update(self, progress: float) -> dict[str, float]:
        game, agents = self.game, np.arange(self.market.n_agents)
        shape = (game.dynamics.horizon, game.num_envs, len(agents))
        self.pulls += shape[0] * shape[1]
        uniform_share = min(1.0, math.sqrt(ARMS * math.log(ARMS) / self.pulls))
        chances = (1 - uniform_share) * self._strategy() + uniform_share / ARMS
        pulled = np.stack([self.rng.choice(ARMS, shape[:2], p=row) for row in chances], axis=-1)
        game.reset()
        payoffs = standardised(np.array([game.step(self.arms[arms]).reward for arms in pulled]))
        np.add.at(self.scores, (agents, pulled), payoffs / chances[agents, pulled])
        return {}

    def _strategy(self) -> Array:
        rate = math.sqrt(math.log(ARMS) / (ARMS * max(self.pulls, 1)))
        strategy: Array = softmax(rate * self.scores, axis=1)
        return strategy

    def policy(self) -> ConstantActions:
        return ConstantActions(self._strategy() @ self.arms[:, None])

    def files(self) -> dict[str, bytes]:
        return {JSON_POLICY: as_document({"actions": self.policy().actions})}

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        path = folder / JSON_POLICY
        return ConstantActions(finite_array(read_document(path).get("actions"), f"{path}: actions"))
