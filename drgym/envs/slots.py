"""Attributes and methods of single slots of a batch, whose slots are really one object."""

from collections.abc import Sequence
from typing import Any

from drgym.envs.adapter import Adapter
from drgym.envs.game import Game
from drgym.envs.solo import SoloGame
from drgym.errors import InputError

CHANGES_NOTHING = ("render", "get_images", "get_attr", "has_attr", "actions_for")
"""The methods that may be called for some slots alone."""


class SlottedAdapter(Adapter):
    """Opponents and users' own attributes may differ by slot. All else belongs to the whole batch."""

    num_envs: int

    def _attach(self, game: Game, render_mode: str | None, agents: Sequence[str] | None = None) -> None:
        super()._attach(game, render_mode, agents)
        self._by_slot: dict[str, dict[int, Any]] = {}
        self._batch_wide = frozenset({*dir(self), *self._refused})

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        vars(self).get("_by_slot", {}).pop(name, None)

    def _get_at(self, name: str, slots: Sequence[int]) -> list[Any]:
        if name == "opponents" and isinstance(self.game, SoloGame):
            return [self.game.given_opponents[slot] for slot in slots]
        own = self._by_slot.get(name, {})
        return [own[slot] if slot in own else getattr(self, name) for slot in slots]

    def _set_at(self, name: str, values: dict[int, Any]) -> None:
        """Give each slot among the keys of `values` its value."""
        if not values:
            return
        first = next(iter(values.values()))
        if name == "opponents":
            self._solo_game().set_opponents_by_copy(values)
        elif len(values) == self.num_envs and all(_same(value, first) for value in values.values()):
            setattr(self, name, first)
        elif name in self._batch_wide:
            raise InputError(f"{name}: belongs to the whole batch, so it cannot be set slot by slot")
        else:
            self._by_slot.setdefault(name, {}).update(values)

    def _call_at(self, name: str, slots: Sequence[int], /, *args: Any, **kwargs: Any) -> list[Any]:
        """A method of the batch runs once, and each slot gets its result."""
        if name in self._by_slot or not slots:
            return [method(*args, **kwargs) for method in self._get_at(name, slots)]
        method = getattr(self, name)
        if len(set(slots)) == self.num_envs or name in CHANGES_NOTHING:
            return [method(*args, **kwargs)] * len(slots)
        if name != "set_opponents":
            raise InputError(f"indices: {name} acts on the whole batch, so leave indices out")
        (opponents,) = (*args, *kwargs.values())
        self._set_at("opponents", dict.fromkeys(slots, opponents))
        return [None] * len(slots)


def _same(value: object, other: object) -> bool:
    return value is other or (
        isinstance(value, str | int | float) and type(other) is type(value) and value == other
    )
