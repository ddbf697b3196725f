"""From a seed to a scenario."""

from baselines.scenarios import aggregator_auction, appliance_scheduling, supply_function, thermostat_shaping
from baselines.scenarios.draws import Document, Draws

GENERATORS = {
    "supply_function": supply_function.draw,
    "aggregator_auction": aggregator_auction.draw,
    "thermostat_shaping": thermostat_shaping.draw,
    "appliance_scheduling": appliance_scheduling.draw,
}


def scenario(seed: int, agents: int | None = None) -> Document:
    """Consecutive seeds take the markets in turn. The title lists what makes the scenario hard."""
    market, draws = list(GENERATORS)[seed % len(GENERATORS)], Draws(seed, agents)
    document = GENERATORS[market](draws)
    return {"market": market, "title": ", ".join(dict.fromkeys(draws.traits)) or "plain", **document}
