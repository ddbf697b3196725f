"""Read the checkpoints of drgym 0.1.0, which pickled the whole learner with its market.

The market's classes have moved since, and none is needed: each is read as an inert stand-in, and the
learning state is then picked out by name.
"""

import io
import pickle
from typing import Any

from stable_baselines3 import SAC, TD3

from drgym.training.learners.networks.features import MarketFeatures
from drgym.training.learners.state import captured

LIBRARIES = ("builtins", "collections", "copyreg", "gymnasium", "numpy", "stable_baselines3", "torch")
OWN_CLASSES = {"MarketFeatures": MarketFeatures, "_SAC": SAC, "_TD3": TD3}
GAMES = ("game", "calm_twin")
OTHER_STATE = ("models", "rng", "reward_scale", "play", "scores", "pulls")


class _StandIn(dict[Any, Any]):
    """Accepts whatever a pickle does to an object, and keeps its attributes."""

    __hash__ = object.__hash__  # type: ignore[assignment]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            vars(self).update(state)

    def extend(self, items: Any) -> None:
        pass


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "cloudpickle" or (module, name) == ("builtins", "getattr"):
            # These rebuild functions, methods and classes, which the pickle goes on to call.
            return lambda *arguments: _StandIn
        if package in LIBRARIES:
            return super().find_class(module, name)
        return OWN_CLASSES.get(name, _StandIn) if package == "drgym" else _StandIn


def migrated(content: bytes) -> dict[str, Any]:
    """The checkpoint of today that holds the same learning state."""
    progress, generators = _Reader(io.BytesIO(content)).load()
    had = vars(progress.learner)
    state = {name: captured(had[name]) for name in OTHER_STATE if name in had}
    for name in GAMES:
        if name in had:
            state[name] = None if had[name] is None else {"rng": captured(had[name].rng)}
    kept = {name: getattr(progress, name) for name in ("history", "updates_done", "seconds")}
    return {"learner": state, **kept, "generators": generators}
