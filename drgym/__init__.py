"""PettingZoo and Gymnasium environments for demand-response markets in which the right answer is known.

Importing this package registers the environment ids. The names below load on first use, which keeps
the import about as cheap as Gymnasium's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drgym.envs.ids import register_built_in_ids, register_market
from drgym.errors import (
    BudgetError,
    DrgymError,
    InputError,
    MissingExtraError,
    NoEquilibriumError,
    SolverError,
)

if TYPE_CHECKING:
    from drgym.conformance import check_market
    from drgym.envs.multi_agent import aec_env, parallel_env
    from drgym.envs.policies import baseline, model_policy
    from drgym.envs.vector import vector_env
    from drgym.evaluation.comparison import TariffComparison
    from drgym.evaluation.equilibria import solve
    from drgym.evaluation.exploitability import Exploitability, exploitability
    from drgym.evaluation.metrics import Metrics, regret
    from drgym.evaluation.rollout import evaluate
    from drgym.evaluation.verdict import Verdict, verdict
    from drgym.experiments import run_suite as run_suite
    from drgym.experiments import sweep as sweep
    from drgym.loading import load
    from drgym.markets.base import Market
    from drgym.markets.outcome import Outcome
    from drgym.reports.tariff_report import compare_tariffs
    from drgym.training import RegretCallback as RegretCallback
    from drgym.training import deviate as deviate
    from drgym.training import register_learner as register_learner
    from drgym.training import sb3_env as sb3_env
    from drgym.training import train as train

__version__ = "0.2.0"

__all__ = [
    "BudgetError",
    "DrgymError",
    "Exploitability",
    "InputError",
    "Market",
    "Metrics",
    "MissingExtraError",
    "NoEquilibriumError",
    "Outcome",
    "SolverError",
    "TariffComparison",
    "Verdict",
    "aec_env",
    "baseline",
    "check_market",
    "compare_tariffs",
    "evaluate",
    "exploitability",
    "load",
    "model_policy",
    "parallel_env",
    "register_market",
    "regret",
    "solve",
    "vector_env",
    "verdict",
]

_HOMES = {
    "Exploitability": "evaluation.exploitability",
    "Market": "markets.base",
    "Metrics": "evaluation.metrics",
    "Outcome": "markets.outcome",
    "TariffComparison": "evaluation.comparison",
    "Verdict": "evaluation.verdict",
    "aec_env": "envs.multi_agent",
    "baseline": "envs.policies",
    "check_market": "conformance",
    "compare_tariffs": "reports.tariff_report",
    "evaluate": "evaluation.rollout",
    "exploitability": "evaluation.exploitability",
    "load": "loading",
    "model_policy": "envs.policies",
    "parallel_env": "envs.multi_agent",
    "regret": "evaluation.metrics",
    "solve": "evaluation.equilibria",
    "vector_env": "envs.vector",
    "verdict": "evaluation.verdict",
    # These need the train extra, so `from drgym import *` leaves them out.
    "RegretCallback": "training",
    "deviate": "training",
    "register_learner": "training",
    "run_suite": "experiments",
    "sb3_env": "training",
    "sweep": "experiments",
    "train": "training",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'drgym' has no attribute '{name}'")
        globals()[name] = getattr(import_module(f"drgym.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES, *(name for name in globals() if name.startswith("__"))})


register_built_in_ids()
