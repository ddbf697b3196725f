"""The learners by name. One entry gives a learner `drgym train`, sweeps, the suite and run folders."""

import inspect
import re
from importlib.metadata import entry_points
from pkgutil import resolve_name

from drgym.errors import InputError
from drgym.scenario.fields import suggest
from drgym.training.learners.bandit import Bandit
from drgym.training.learners.base import Learner
from drgym.training.learners.best_response import BestResponseDynamics
from drgym.training.learners.finite_difference.refining.learner import RefiningLearner
from drgym.training.learners.networks.off_policy import OffPolicyLearner
from drgym.training.learners.networks.ppo import PPOLearner
from drgym.training.learners.q_learning import QLearning
from drgym.training.learners.sb3_ppo import StockPPO

LEARNERS: dict[str, type[Learner]] = {
    "ppo": PPOLearner,
    "finite_difference": RefiningLearner,
    "sac": OffPolicyLearner,
    "td3": OffPolicyLearner,
    "sb3_ppo": StockPPO,
    "q_learning": QLearning,
    "best_response": BestResponseDynamics,
    "bandit": Bandit,
}
FUNCTION, DEFAULT = "function", "default"
"""Not names of learners: what the run of a learner function records, and the suite's word for no choice."""


def register_learner(name: str, learner: str | type[Learner]) -> None:
    """Add a learner of your own, so that recipes, experiments and the suite can name it.

    Args:
        name: lower-case letters, digits and underscores. Recipes give it as `learner`.
        learner: a subclass of `drgym.training.Learner`, or its "module:Class".

    Raises:
        InputError: if another learner has the name, or the class lacks something.

    Example:
        >>> drgym.register_learner("my_search", "my_package:RandomSearch")  # doctest: +SKIP
        >>> drgym.train("supply_function", recipe={"learner": "my_search"})  # doctest: +SKIP
    """
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]*", name)):
        raise InputError(f"name: is {name!r}; use lower-case letters, digits and underscores")
    try:
        kind = resolve_name(learner) if isinstance(learner, str) else learner
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"learner: '{learner}' cannot be imported ({error})") from None
    if not (isinstance(kind, type) and issubclass(kind, Learner)):
        raise InputError(f"learner: is {kind!r}; give a subclass of drgym.training.Learner")
    if inspect.isabstract(kind) or not hasattr(kind, "remembered"):
        raise InputError(f"learner: {kind.__name__} must define update, policy and remembered")
    if name in (FUNCTION, DEFAULT) or LEARNERS.setdefault(name, kind) is not kind:
        raise InputError(f"name: '{name}' is taken; choose a new name")


def learner_class(name: object) -> type[Learner]:
    """The learner that is registered by this name, or installed in the entry-point group drgym.learners."""
    if str(name) not in LEARNERS:
        for entry in entry_points(group="drgym.learners", name=str(name)):
            register_learner(entry.name, entry.value)
    if str(name) not in LEARNERS:
        raise InputError(f"learner: {name!r} is not registered; {suggest(str(name), LEARNERS)}")
    return LEARNERS[str(name)]
