"""Best-response dynamics, a reference that knows the market's rules."""

from pathlib import Path
from types import MappingProxyType

from drgym.envs.episodes import finished, started
from drgym.envs.policies import FixedPlay, NeutralPolicy, Policy, PolicyLike
from drgym.errors import InputError
from drgym.markets.base import Episode, Market
from drgym.training.learners.base import Learner, require_continuous
from drgym.training.recipe import Recipe
from drgym.training.stored import JSON_POLICY, as_document, read_document


class BestResponseDynamics(Learner):
    """From the neutral policy's play, all agents move part of the way to their exact best response.

    They know the market's rules and their rivals' play, which no other learner does. The share moved is
    2 / (agents + 2): with whole steps, agents who face one price overshoot together.
    """

    remembered, file_names = ("play",), (JSON_POLICY,)
    own_defaults = MappingProxyType({"updates": 200, "arrangement": "independent"})

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        require_continuous(market, recipe, only="independent")
        game = finished(started(market), NeutralPolicy().act_for_all)
        self.play = game.episode().play
        if game.dynamics.is_random or self.play.shape != market.play_shape:
            raise InputError(
                "recipe: learner: best_response needs a scenario that is the same in every episode"
            )
        self.steps_per_update = market.n_agents * game.dynamics.horizon

    def update(self, progress: float) -> dict[str, float]:
        best = self.market.best_response(self.play).play
        self.play = self.play + 2 / (self.market.n_agents + 2) * (best - self.play)
        return {}

    def policy(self) -> PolicyLike:
        return FixedPlay(self.play)

    def files(self) -> dict[str, bytes]:
        play = self.market.write_play(Episode(self.market, self.play))
        return {JSON_POLICY: as_document({"play": play})}

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        return FixedPlay(market.read_play(read_document(folder / JSON_POLICY).get("play", {})).play)
