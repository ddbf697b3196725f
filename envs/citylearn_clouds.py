"""Estimate the clouds of thermostat_shaping_clouds_citylearn.toml from its training days, and print them.

    python envs/citylearn_clouds.py

It reads the same downloads as that scenario. The held-out days have no part in the estimate.
"""

from pathlib import Path

import numpy as np
import tomli_w

import drgym

FOLDER = Path(__file__).parent
WINTER = {"first_day": "2023-01-01", "last_day": "2023-02-28"}
MORNING, AFTERNOON = 8, 13
SKIES = [0.4, 0.7]
"""The shares of a clear sky that divide the mornings into three classes."""


def classes(shares: np.ndarray, edges: list[float], names: list[str]) -> list[dict]:
    """An outcome for each range of shares, with its frequency and its mean."""
    which = np.digitize(shares, edges)
    odds = np.round(np.bincount(which) / len(shares), 3)
    odds[-1] = round(1 - odds[:-1].sum(), 3)
    return [
        {"name": name, "probability": float(chance), "solar": round(float(shares[which == index].mean()), 2)}
        for index, (name, chance) in enumerate(zip(names, odds, strict=True))
    ]


def estimate() -> tuple[str, list[dict]]:
    """The sunniest training day, which stands for a clear sky, and the surprises that dim it."""
    scenario = drgym.load(FOLDER / "thermostat_shaping_citylearn.toml", {"days": WINTER}).scenario
    training, panels = scenario.days.split().training, [home.appliances[0] for home in scenario.households]
    sunshine = sum(each.size * each.available for each in panels)[training]
    clearest = int(sunshine.sum(axis=1).argmax())
    morning, afternoon = (
        sunshine[:, hours].sum(axis=1) / sunshine[clearest, hours].sum()
        for hours in (slice(MORNING, AFTERNOON), slice(AFTERNOON, None))
    )
    sky = classes(morning, SKIES, ["overcast", "broken cloud", "fair"])
    # The afternoon's factor multiplies the morning's, so it is measured against that of the day's class.
    change = afternoon / np.array([each["solar"] for each in sky])[np.digitize(morning, SKIES)]
    return scenario.days.names[training[clearest]], [
        {"hour": MORNING, "outcomes": sky},
        {"hour": AFTERNOON, "outcomes": classes(change, [0.7], ["clouding over", "holding"])},
    ]


if __name__ == "__main__":
    clear_day, surprises = estimate()
    print(f"# The clear day is {clear_day}.\n{tomli_w.dumps({'surprises': surprises})}")
