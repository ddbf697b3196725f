"""What a worker is asked to do. A job carries all that it needs, so it can run on any machine."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from drgym.experiments.planning.learner_function import LearnerFunction
from drgym.experiments.planning.measures import REGRET
from drgym.files import digest
from drgym.registry import MarketEntry
from drgym.training.learners.base import Learner
from drgym.training.recipe import Recipe

RUNS = "runs"
RESERVED_ON_WINDOWS = r"con|prn|aux|nul|com\d|lpt\d"


@dataclass(frozen=True)
class Condition:
    """One learner on one scenario, which is a row of a table. With neither `recipe` nor `function`, it
    is the baseline called `name`.

    Attributes:
        document: the scenario as TOML, with every file read in.
        chosen: the keys of `recipe` that the experiment sets. The others are defaults.
        opponents: the files of the saved policy that a single learner faces.
        budget: the most agent-steps that a run may simulate.
        discount: that of the verdict, in a repeated game.
        run_reports: whether each run writes its own report and TensorBoard log.
        learner: the class that `recipe` names, as a worker knows only drgym's own.
    """

    scenario: str
    name: str
    market: MarketEntry
    document: str = field(repr=False)
    target: float | None = None
    metric: str = REGRET
    recipe: Recipe | None = None
    chosen: tuple[str, ...] = ()
    opponents: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    function: LearnerFunction | None = None
    budget: int | None = None
    discount: float | None = None
    run_reports: bool = True
    learner: type[Learner] | None = None

    @property
    def is_baseline(self) -> bool:
        return self.recipe is None and self.function is None

    @property
    def folder(self) -> str:
        return condition_folder(self.scenario, self.name)


@dataclass(frozen=True)
class Job:
    """One seed of a condition. A baseline has none."""

    condition: Condition
    seed: int | None

    @property
    def folder(self) -> str:
        return f"{self.condition.folder}/{'baseline' if self.seed is None else f'seed-{self.seed}'}"


def condition_folder(scenario: str, learner: str) -> str:
    """Within the sweep's folder."""
    return f"{RUNS}/{folder_name(scenario)}/{folder_name(learner)}"


def folder_name(label: str) -> str:
    """Safe on any file system, and the same whatever else the experiment holds."""
    plain = re.sub(r"[^a-z0-9_]+", "-", label.lower())[:48].strip("-")
    if plain == label and not re.fullmatch(RESERVED_ON_WINDOWS, plain):
        return plain
    return f"{plain}-{digest({label: b''})[:8]}".lstrip("-")
