"""What all forms of environment share: resets, rendering, and attributes that take effect or are refused."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from drgym.envs.game import Game
from drgym.envs.options import OPTIONS, Draw
from drgym.envs.policies import PolicyLike
from drgym.envs.rendering import Renderer
from drgym.envs.solo import SoloGame
from drgym.errors import InputError

ARGUMENTS = frozenset(
    {"scenario", "market", "market_name", "agent", "num_envs", "flatten", "autoreset_mode"}
    | {"max_cycles", "max_episode_steps", "centre_rewards", "population"}
)
"""What one form or another is built with. Setting any other name only keeps a value for the user."""


class Adapter:
    """The base of every environment. A subclass calls `_attach` once it has set its own attributes."""

    game: Game
    _refused: ClassVar[frozenset[str]] = ARGUMENTS | {"opponent", *OPTIONS}
    """The attributes that cannot be set, as they would be ignored. A form removes those that it obeys."""
    _draw = Draw()
    """What the last call of `reset` asked for. Automatic resets keep to it."""

    def _attach(self, game: Game, render_mode: str | None, agents: Sequence[str] | None = None) -> None:
        self.game = game
        self.observation_names = game.dynamics.observation_names
        self.action_names = game.dynamics.action_names
        self._renderer = Renderer(render_mode, game.market.name, agents or game.learner_names, game.num_envs)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._refused and self._is_guarded and value is not getattr(self, name, object()):
            raise InputError(f"{name}: cannot be set on this environment; {_advice(name)}")
        super().__setattr__(name, value)

    @property
    def _is_guarded(self) -> bool:
        """A user's subclass may give these names a meaning of its own."""
        return "_renderer" in vars(self) and type(self).__module__.startswith("drgym.")

    @property
    def render_mode(self) -> str | None:
        return self._renderer.mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._renderer.mode = mode

    @property
    def opponents(self) -> PolicyLike:
        """The policy of the other agents. Setting it is the same as `set_opponents`."""
        if not isinstance(self.game, SoloGame):
            raise AttributeError("opponents: this environment has none")
        given = self.game.given_opponents
        if any(each is not given[0] for each in given):
            raise AttributeError("opponents: differ from copy to copy; use get_attr('opponents')")
        return given[0]

    @opponents.setter
    def opponents(self, opponents: PolicyLike) -> None:
        self.set_opponents(opponents)

    def set_opponents(self, opponents: PolicyLike) -> None:
        """Replace the other agents' policy from the next step. One with memory waits for a new episode."""
        self._solo_game().set_opponents(opponents)

    def _solo_game(self) -> SoloGame:
        if not isinstance(self.game, SoloGame):
            raise InputError(
                "opponents: you act for every agent of this environment; build one with opponents, by "
                "gymnasium.make, gymnasium.make_vec or drgym.sb3_env(opponents=...)"
            )
        return self.game

    def _start_episode(self) -> None:
        self.game.reset(**self._draw._asdict())
        self._renderer.reset()


class GameGenerator:
    """`np_random` for the forms to which Gymnasium does not give one."""

    game: Game

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that draws the episodes. A seed given to `reset` replaces it."""
        return self.game.rng

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self.game.rng = rng


def _advice(name: str) -> str:
    if name in OPTIONS:
        return f"give it as an option of reset, {{'{name}': ...}}"
    if name == "opponent":
        return "did you mean 'opponents'?"
    return "build a new one, in a form that takes this argument"
