"""What each of several tariffs does to one scenario, under each of several controllers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from drgym.arrays import Array
from drgym.data.text import naming
from drgym.envs.policies import Policy, PolicyLike, as_policy, watching
from drgym.errors import InputError, SolverError
from drgym.evaluation.draws import DaysLike, day_names, scored_game
from drgym.evaluation.rollout import roll_out
from drgym.evaluation.yardstick import DUST
from drgym.loading import ScenarioLike, load, with_keys
from drgym.markets.base import Market
from drgym.markets.hooks import OffersTariffs
from drgym.markets.outcome import Outcome
from drgym.scenario.documents import read_toml, without_version

TariffsLike: TypeAlias = Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]
MOST_CASES = 200
MOST_FOR_A_RANGE = 100_000
"""Decisions in a play."""
RANGE_KEYS = ("least_peak", "highest_peak")


class Case(NamedTuple):
    """One controller under one tariff. Lists have an entry for each episode.

    Attributes:
        best_welfare: the highest welfare, whatever the tariff.
        is_optimum: whether this is that yardstick itself, which no tariff need bring about.
    """

    tariff: str
    controller: str
    days: list[str | None]
    outcomes: list[Outcome]
    best_welfare: list[float]
    is_optimum: bool

    @property
    def summaries(self) -> list[dict[str, float]]:
        """Each outcome's, with the welfare that it loses."""
        summaries = []
        for outcome, best in zip(self.outcomes, self.best_welfare, strict=True):
            lost, money = best - outcome.welfare, abs(best) + outcome.payments
            summaries.append(outcome.summary | {"welfare_lost": lost if lost > DUST * money else 0.0})
        return summaries

    @property
    def summary(self) -> dict[str, float]:
        """Extremes are the highest of any episode, and all else is the mean. Not all have every figure."""
        summary, summaries = {}, self.summaries
        for key in dict.fromkeys(key for each in summaries for key in each):
            values = [each[key] for each in summaries if key in each]
            # One episode without a range leaves that of all unknown.
            if key not in RANGE_KEYS or len(values) == len(self.outcomes):
                is_extreme = "peak" in key or key == "outside_band"
                summary[key] = float(max(values) if is_extreme else np.mean(values))
        return summary

    @property
    def has_ties(self) -> bool:
        """Whether other schedules may cost every home the same, as under fixed prices."""
        return any(
            "least_peak" in each.summary or any(map(is_about_ties, each.notes)) for each in self.outcomes
        )

    @property
    def sure_peak(self) -> float:
        """The peak that no schedule of this case passes, or infinity if its range is open but not known."""
        summary = self.summary
        return summary.get(
            "highest_peak", np.inf if self.has_ties else summary.get("worst_peak", summary["peak"])
        )

    @property
    def bills(self) -> Array:
        """[agent], with the fixed charge that makes the utility's margin 0."""
        bills = [each.details["bills"] + each.summary["fixed_charge"] for each in self.outcomes]
        return np.asarray(np.mean(bills, axis=0))


@dataclass(frozen=True)
class TariffComparison:
    """What `drgym.compare_tariffs` returns.

    Attributes:
        cases: each tariff with each controller, and the outcomes of its episodes.
        notes: what was assumed or left unused in reading the input, and any doubt about the optimum.
    """

    market: Market
    cases: list[Case]
    notes: Sequence[str] = ()

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A flat dict for each case, as `pandas.DataFrame` takes them."""
        return [{"tariff": each.tariff, "controller": each.controller, **each.summary} for each in self.cases]

    @property
    def by_episode(self) -> list[dict[str, Any]]:
        """The same for each episode of each case."""
        return [
            {"tariff": case.tariff, "controller": case.controller, "day": day, **summary}
            for case in self.cases
            for day, summary in zip(case.days, case.summaries, strict=True)
        ]


def is_about_ties(note: str) -> bool:
    return "may differ in their peak" in note


def compare(
    scenario: ScenarioLike,
    tariffs: TariffsLike,
    controllers: Sequence[str] | Mapping[str, PolicyLike] | None,
    days: DaysLike | None,
) -> TariffComparison:
    market, folder = load(scenario), Path()
    if not isinstance(market, OffersTariffs):
        raise InputError(f"scenario: {market.name} has no tariffs to compare")
    if isinstance(tariffs, str | os.PathLike):
        folder, tariffs = Path(tariffs).parent, without_version(read_toml(Path(tariffs)))
    named = _named(market.controllers if controllers is None else controllers)
    if not isinstance(tariffs, Mapping) or not tariffs:
        raise InputError("tariffs: give a table of [tariff] keys under each tariff's name")
    if len(tariffs) * len(named) > MOST_CASES:
        raise InputError(f"tariffs: {len(tariffs)} with {len(named)} controllers are over {MOST_CASES} cases")
    # A tariff's list must not set the number of slots, or the tariffs would be compared on unlike episodes.
    with naming("scenario, without its own tariff"):
        plain = with_keys(market, {"tariff": None, "slots": market.play_shape[-1]}, folder)
    # All are checked before any is solved.
    under = {str(name): _under(plain, str(name), keys, named, folder) for name, keys in tariffs.items()}
    cases, notes = [], list(market.scenario.file_notes)
    own = market.to_document().get("tariff")
    if own and all(own != tariffed.to_document().get("tariff") for tariffed, _ in under.values()):
        notes.append("The scenario's own [tariff] is not used. To compare it, list it among the tariffs.")
    for tariff, (tariffed, policies) in under.items():
        notes += tariffed.scenario.file_notes
        for controller, policy in policies.items():
            with naming(f"{tariff}, {controller}"):
                names, outcomes = _played(tariffed, _known_as(tariffed, named[controller]), policy, days)
            optima = _optima(plain, names)
            # Only the optimum's welfare is used, so its notes on schedules and prices do not apply.
            notes += [f"Optimum: {note}" for each in optima for note in each.notes if "welfare" in note]
            best_welfare = [each.welfare for each in optima]
            cases.append(
                Case(tariff, controller, names, outcomes, best_welfare, _is_optimum(named[controller]))
            )
    return TariffComparison(market, cases, list(dict.fromkeys(notes)))


def _named(controllers: Sequence[str] | Mapping[str, PolicyLike]) -> dict[str, PolicyLike]:
    if not isinstance(controllers, Mapping):
        is_many = isinstance(controllers, Iterable) and not isinstance(controllers, str)
        names = list(controllers) if is_many else [controllers]
        if not all(isinstance(name, str | os.PathLike) for name in names):
            raise InputError("controllers: give baselines' names, or a dict of policies by name")
        controllers = {str(name): name for name in names}
    if not controllers:
        raise InputError("controllers: is empty; name at least one")
    return dict(controllers)


def _under(
    market: Market, name: str, keys: object, controllers: Mapping[str, PolicyLike], folder: Path
) -> tuple[Market, dict[str, Policy]]:
    with naming(name):
        if not isinstance(keys, Mapping) or "tariff" in keys:
            problem = "" if isinstance(keys, Mapping) else "should be a table; "
            raise InputError(
                f"{problem}give a tariff's keys right under its name, such as [flat] and then price = 0.2; "
                "an empty table is the real-time price"
            )
        try:
            tariffed = with_keys(market, {"tariff": keys or None}, folder)
        except InputError as error:
            if not str(error).startswith("days.name: "):
                raise
            missing = str(error).removeprefix("days.name: ").rpartition(";")[0]
            raise InputError(
                f"the scenario's day {missing} of this tariff; set the scenario's days.name to dates that "
                "the files have, or give each file a day, whose prices then hold on every day"
            ) from None
        return tariffed, {
            each: as_policy(tariffed, _known_as(tariffed, policy)) for each, policy in controllers.items()
        }


def _is_optimum(policy: PolicyLike) -> bool:
    return isinstance(policy, str) and policy == "optimum"


def _known_as(market: Market, policy: PolicyLike) -> PolicyLike:
    """At the real-time price, the optimum is the competitive outcome."""
    return "competitive" if _is_optimum(policy) and policy not in market.equilibria else policy


def _played(
    market: Market, given: PolicyLike, policy: Policy, days: DaysLike | None
) -> tuple[list[str | None], list[Outcome]]:
    if isinstance(given, str) and given in market.equilibria:
        game = scored_game(market, policy, None, 0, days)
        markets = map(game.dynamics.episode_market, game.episode_copies)
        return day_names(game), [_with_peak_range(each, given) for each in markets]
    game = watching(market, policy, lambda watched: roll_out(market, watched, None, 0, days).game)
    outcomes = []
    for episode in game.episodes():
        outcomes.append(episode.market.outcome(episode.play))
        is_planned = isinstance(given, str) and given == "mpc"
        if is_planned and any(map(is_about_ties, episode.market.solve("competitive").notes)):
            outcomes[-1].notes.append("Plans of the same cost may differ in their peak.")
    return day_names(game), outcomes


def _with_peak_range(market: Market, kind: str) -> Outcome:
    """A large market leaves the range out of its outcome, but here it is worth the time."""
    assert isinstance(market, OffersTariffs)
    outcome = market.solve(kind)
    if kind != "optimum" and "least_peak" not in outcome.summary and outcome.play.size <= MOST_FOR_A_RANGE:
        with suppress(InputError, SolverError):  # The outcome's notes say why there is none.
            least, highest = market.peak_range()
            peak = outcome.summary["peak"]
            outcome.summary |= {"least_peak": min(least, peak), "highest_peak": max(highest, peak)}
    return outcome


def _optima(market: Market, days: Sequence[str | None]) -> list[Outcome]:
    """No tariff changes the optimum, so the market without one serves all."""
    assert isinstance(market, OffersTariffs)
    markets = [market if day is None else market.on_day(day) for day in days]
    return [each.solve("optimum") for each in markets]
