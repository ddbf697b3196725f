"""Experiments: scenarios × learners × seeds, on local processes or on Ray. Needs the `train` extra."""

from drgym.experiments.driver import read_sweep, sweep
from drgym.experiments.execution.budget import EnvFactory
from drgym.experiments.suite import SuiteResult, Task, run_suite, suite_tasks
from drgym.experiments.summary.estimates import Estimate
from drgym.experiments.summary.results import Comparison, RunResult, Sweep
from drgym.training.stored import keep_importable

__all__ = [
    "Comparison",
    "EnvFactory",
    "Estimate",
    "RunResult",
    "SuiteResult",
    "Sweep",
    "Task",
    "read_sweep",
    "run_suite",
    "suite_tasks",
    "sweep",
]

# The module of `ray_session` is public, and a saved policy that holds its environment names the others.
for _then, _now in {"cluster": "cluster", "budget": "budget", "factory": "budget"}.items():
    keep_importable(f"{__name__}.{_then}", f"{__name__}.execution.{_now}")
