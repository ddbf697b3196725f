"""A finished run: its scores, its verdict, and the files that hold them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.errors import NoEquilibriumError, SolverError
from drgym.evaluation.metrics import Metrics
from drgym.evaluation.rollout import evaluate
from drgym.evaluation.verdict import Verdict, verdict
from drgym.evaluation.yardstick import share
from drgym.markets.base import Market
from drgym.markets.hooks import HasRivalsToLearning
from drgym.reports.run_report import write_run_report
from drgym.training.forced_deviation import force_deviation, forced_figure
from drgym.training.learners.registry import FUNCTION
from drgym.training.recipe import Recipe
from drgym.training.runs import folder as run_folder
from drgym.training.runs.advice import advice_on
from drgym.training.stored import write_document


@dataclass(frozen=True)
class Run:
    """What `drgym.train` returns.

    Attributes:
        policy: the trained policy of all agents, for `drgym.evaluate` or as opponents.
        scores: the metrics of "learned", of "untrained" of each equilibrium that was found, and of any "mpc".
        history: the main scores over training, each with the agent-steps simulated by then.
        seconds: the time spent training, those scores included.
        discount: for the verdict on a repeated game. By default it is the recipe's `gamma`, if below 1.
    """

    market: Market
    recipe: Recipe
    seed: int
    policy: Policy
    scores: dict[str, Metrics]
    history: list[dict[str, Any]]
    seconds: float
    discount: float | None = None

    @property
    def metrics(self) -> Metrics:
        """The trained policy's scores."""
        return self.scores["learned"]

    @property
    def untrained(self) -> Metrics:
        """The same policy's scores before its first update."""
        return self.scores["untrained"]

    @cached_property
    def verdict(self) -> Verdict:
        """What the policy has reached, with its exploitability. It is worked out on first use."""
        own = self.recipe.gamma if self.recipe.gamma < 1 else None
        discount = own if self.discount is None else self.discount
        return verdict(self.market, self.policy, metrics=self.metrics, discount=discount)

    @cached_property
    def advice(self) -> str | None:
        """If the run ended far from equilibrium, a note that says so and what to try."""
        if self.recipe.learner == FUNCTION:
            return None
        advised, scores = partial(advice_on, self.market, self.recipe), (self.metrics, self.untrained)
        after, before = (each.relative_feedback_loss for each in scores)
        if after is not None and self.recipe.arrangement != "single":
            return advised("relative feedback loss", after, before)
        if not self.is_judged_by_regret:
            if self.recipe.arrangement == "single" or not self.market.dynamics(1).rewards_are_payoffs:
                return None
            return advised("relative exploitability", self.verdict.exploitability.relative, None)
        learners = self.recipe.agent if self.recipe.arrangement == "single" else slice(None)
        regrets = (
            share(float(np.sum(each.regret[learners])), each.payments_at_equilibrium) for each in scores
        )
        if self.metrics.nash_status == "does_not_exist" and self.recipe.arrangement != "single":
            return "The run cannot reach an equilibrium, as this scenario has no Nash. Its notes say why."
        return advised("relative regret", *regrets)

    @property
    def is_judged_by_regret(self) -> bool:
        """Otherwise regret need not be zero in equilibrium, as agents react or meet shocks."""
        game = Game(self.market)
        return not (game.dynamics.has_shocks or self.policy.reacts(game))

    def to_dict(self) -> dict[str, Any]:
        """As in metrics.json: the learned metrics at top level, the verdict, and the other scores by name."""
        others = {name: each.to_dict() for name, each in self.scores.items() if name != "learned"}
        cost = {"seed": self.seed, "steps": self.history[-1]["steps"], "seconds": self.seconds}
        return self.metrics.to_dict() | cost | self.verdict.to_dict() | {"advice": self.advice} | others


def all_scores(market: Market, policy: Policy, untrained: Metrics) -> dict[str, Metrics]:
    """For `Run.scores`."""
    scores = {"learned": evaluate(market, policy), "untrained": untrained}
    affordable = [kind for kind in market.equilibria if kind not in market.costly_equilibria]
    for kind in sorted(affordable, key=lambda kind: kind != "nash"):
        with suppress(NoEquilibriumError, SolverError):  # The reason is in every score's notes.
            scores[kind] = evaluate(market, kind)
    for name in market.rivals_to_learning if isinstance(market, HasRivalsToLearning) else ():
        with suppress(SolverError):
            scores[name] = evaluate(market, name)
    return scores


def finish_run(folder: Path, manifest: dict[str, Any], run: Run, *, report: bool = True) -> None:
    """Write the results into a folder that already holds the policy, and mark it as finished."""
    write_document(folder / run_folder.PLAY, run.market.write_play(run.metrics.episode))
    write_document(folder / run_folder.METRICS, run.to_dict())
    write_document(folder / run_folder.HISTORY, {"history": run.history})
    if report:
        _write_report(folder, run, manifest)
    # Last, so that a folder that says it is finished has everything.
    finished = {"status": "finished", "steps": run.history[-1]["steps"], "seconds": run.seconds}
    write_document(folder / run_folder.MANIFEST, manifest | finished)


def described(manifest: Mapping[str, Any]) -> dict[str, str]:
    """A run's recipe and its package versions, each as one line of a report."""
    recipe = (f"{key} = {value}" for key, value in manifest["recipe"].items() if value is not None)
    versions = (f"{name} {version}" for name, version in manifest.get("versions", {}).items())
    return {"recipe": ", ".join(recipe), "versions": ", ".join(versions)}


def _write_report(folder: Path, run: Run, manifest: dict[str, Any]) -> None:
    cost = f"{run.history[-1]['steps']:,} in {run.seconds:.0f} s"
    settings = {"seed": run.seed, "agent-steps": cost, **described(manifest)}
    settings |= {"advice": run.advice} if run.advice else {}
    forced = force_deviation(run.market, run.policy)
    studies = [] if forced is None else [forced_figure(run.market, forced, 0)]
    write_run_report(
        folder / run_folder.REPORT, run.scores, run.history, settings, studies, verdict=run.verdict
    )
