"""Cohorts that each finish a task within a day."""

from baselines.scenarios.draws import Document, Draws


def draw(draws: Draws) -> Document:
    count, slots = draws.size(1, [8, 24, 48, 48, 96, 144])
    (power, money), sizes = draws.units(), draws.sizes(count)
    energy = draws.magnitude(10.0, 250.0) * sizes / sizes.sum()
    cohorts, stay = {"energy": energy * power}, 24.0
    if draws.has("windows", 0.5):
        arrival, stays = draws.rng.uniform(0, 24, count), draws.rng.uniform(5, 16, count)
        cohorts |= {"arrival": arrival, "departure": (arrival + stays) % 24}
        shares = (0.7, 1.0) if draws.has("tight limits", 0.3) else (0.1, 0.7)
        cohorts["duration"] = stays * draws.rng.uniform(*shares, count)
    else:
        shares = (0.01, 0.1) if draws.has("short tasks", 0.25) else (0.08, 0.5)
        cohorts["duration"] = stay * draws.rng.uniform(*shares, count)
    unit = money / power
    price = {"intercept": draws.one_of([0.0, 5.0, 50.0]) * unit, "slope": 1.5 * unit / power}
    if draws.has("convex price", 0.35):
        exponent = draws.one_of([2.0, 3.0, 5.0])
        price = {
            "intercept": 20 * unit,
            "coefficient": 50 * unit / (35 * power) ** exponent,
            "exponent": exponent,
        }
    demand = 35 * power * draws.profile(slots, draws.between(0.1, 0.5))
    return {"inflexible": demand, "price": price, "cohorts": cohorts}
