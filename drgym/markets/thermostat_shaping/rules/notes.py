"""What a reader must know of a scenario: which keys do less than they seem to, and what regret knows."""

from collections.abc import Iterator

import numpy as np

from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.scenario.surprises import EFFECTS, FACTORS

ONE_PATH = (
    "This play is one path of the surprises. Its regret knows that path in advance, so it is an upper bound "
    "on what a policy can gain; drgym.evaluate plays every path, and has no such hindsight."
)
YESTERDAY = (
    "Households see yesterday's series ahead. Regret knows the day in advance, so it is an upper bound on "
    "what a policy can gain."
)
HARD_BAND = (
    " A thermostat's hard band or final temperature is kept in the true weather, so its range of actions and "
    "its observations tell of that weather."
)
KNOWS_THE_DAY = "The equilibria know the day's weather and loads, while mpc plans with yesterday's."
RARE = 1e-6
"""The solver weighs a path by its probability, so what is done on a rarer one is lost in its tolerance."""


def hindsight_of(homes: Neighbourhood) -> str | None:
    """What a best response on this day or path knows, and the households in its episode did not."""
    if homes.path is not None:
        return ONE_PATH
    if homes.expected is None:
        return None
    fleet, weather_varies = homes.fleet, not np.array_equal(homes.outdoor, homes.seen_ahead.outdoor)
    is_hard = np.isfinite(fleet.soft_ceiling) & np.isfinite(fleet.min_stock)
    return YESTERDAY + HARD_BAND if weather_varies and is_hard.any() else YESTERDAY


def scenario_notes(homes: Neighbourhood) -> list[str]:
    notes = [*_idle_notes(homes), *_export_notes(homes), *_flat_price_notes(homes), *_surprise_notes(homes)]
    return notes if homes.expected is None else [*notes, KNOWS_THE_DAY]


def _idle_notes(homes: Neighbourhood) -> Iterator[str]:
    for index, household in enumerate(homes.scenario.households):
        only_supplies = all(each.kind in ("battery", "solar") for each in household.appliances)
        if only_supplies and household.base_load is None and household.min_load is None:
            yield (
                f"households[{index}] uses no energy and may not export, so it can sell nothing; "
                "give it a min_load below 0 to let it trade."
            )
            return


def _export_notes(homes: Neighbourhood) -> Iterator[str]:
    if homes.scenario.overload_charge is not None and (homes.export_charge > homes.charge).any():
        yield (
            "overload_charge is too low to deter exports past min_load, which actions cannot make. A play "
            f"that makes them pays up to {homes.export_charge.max() / homes.hours:.4g} a unit of energy."
        )


def _flat_price_notes(homes: Neighbourhood) -> Iterator[str]:
    if homes.scenario.flat_price is not None:
        yield (
            "flat_price is only the price that the flat_tariff baseline plans for. No bill is at that price; "
            "to charge it, set tariff.price."
        )


def _surprise_notes(homes: Neighbourhood) -> Iterator[str]:
    if homes.tree is None:
        return
    if rare := np.count_nonzero(homes.nodes.path_probability < RARE):
        yield (
            f"{rare:,} of the paths have a probability under {RARE:g}, too little for the solver to settle "
            "what is done on them. Expectations and regrets hold, but an equilibrium's figures on those "
            "paths, and its worst_peak, may be far off."
        )
    if homes.tree.effects["price"].any() and not homes.tariff.is_real_time:
        yield (
            "A surprise's price changes the cost of supply, but no bill under tariff.price. For an event "
            "that households pay for, give the outcome an import_fee."
        )
    early = [
        f"surprises[{index}].outcomes[{place}].{key}"
        for index, (surprise, start) in enumerate(zip(homes.tree.surprises, homes.tree.starts, strict=True))
        for place, outcome in enumerate(surprise.outcomes)
        for key in EFFECTS
        if np.ndim(series := getattr(outcome, key)) and (series[:start] != float(key in FACTORS)).any()
    ]
    if early:
        yield f"A surprise has no effect before its hour, so the earlier values of {early[0]} are not used."
