"""Keep an environment copyable, although Gymnasium stores the arguments of `make` on it."""

from dataclasses import replace

from gymnasium.envs.registration import EnvSpec

from drgym.envs.game import Game
from drgym.envs.solo import SoloGame

DEFAULT_OPPONENTS = "nash"


class CopyableSpec:
    """A `spec` that holds the present opponents, as the game keeps them."""

    game: Game
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        if self._spec is None or not isinstance(self.game, SoloGame):
            return self._spec
        opponents = self.game.given_opponents[0]
        if self._spec.kwargs.get("opponents", DEFAULT_OPPONENTS) is not opponents:
            self._spec = replace(self._spec, kwargs=self._spec.kwargs | {"opponents": opponents})
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        self._spec = self.spec
