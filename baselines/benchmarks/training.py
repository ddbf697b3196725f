"""The default recipes: their CPU time against stock PPO's, and how an update grows with the fleet."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import drgym
from baselines.benchmarks.harness import Result, memory_growth, time_growth
from baselines.benchmarks.stepping import PRESETS
from drgym.markets.base import Market
from drgym.training.learners.base import Learner
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from training.fleets import FLEETS, fleet

TIMES_FEWER = 10.0
GOOD_ENOUGH = 1e-2
BETWEEN_SCORES = 1.15
"""A learner is scored whenever its updates have grown by this factor."""


def measure(quick: bool) -> Iterator[Result]:
    import torch

    torch.set_num_threads(1)
    for name in PRESETS[:1] if quick else PRESETS:
        yield _against_stock(name, {"updates": 2} if quick else {})
    small, large = (70, 80) if quick else (1_000, 10_000)
    for market in FLEETS:
        # The large fleet's recipe on both sides, so that each agent gets the same number of probes.
        recipe = make_recipe(fleet(market, large)).model_dump()
        learners = [_learner(fleet(market, count), recipe) for count in (small, large)]
        name = f"{market}: an update, {small:,} to {large:,} agents"
        yield time_growth(f"{name}, time", lambda each: each.update(0.5), *learners)
        yield memory_growth(f"{name}, memory", lambda each: each.update(0.5), *learners)


def _against_stock(preset: str, settings: Mapping[str, Any]) -> Result:
    market = drgym.load(preset)
    goal = min(GOOD_ENOUGH, drgym.evaluate(market, "neutral").relative_nash_conv / 10)

    def is_reached(policy: Any) -> bool:
        """Homes that react in real time settle where regret is not zero, so exploitability counts there."""
        if drgym.evaluate(market, policy).relative_nash_conv <= goal:
            return True
        return (
            preset.endswith("real_time")
            and drgym.exploitability(market, policy, progress=False).relative <= goal
        )

    for recipe in ({}, {"learner": "sb3_ppo"}):
        _learner(market, recipe).update(0.0)  # Whichever came first would pay for the libraries' first use.
    own, is_own_reached = _seconds_until(is_reached, market, settings)
    stock, is_stock_reached = _seconds_until(is_reached, market, {**settings, "learner": "sb3_ppo"})
    ends = [
        f"{each:.2f} s{'' if reached else ', not reached'}"
        for each, reached in ((own, is_own_reached), (stock, is_stock_reached))
    ]
    name = f"{preset}: CPU seconds to reach {goal:.1e}, against `sb3_ppo`"
    return Result(name, stock / own * is_own_reached, "×", TIMES_FEWER, detail=" against ".join(ends))


def _seconds_until(
    is_reached: Callable[[Any], bool], market: Market, settings: Mapping[str, Any]
) -> tuple[float, bool]:
    """Of seed 0 under its whole schedule. Building the learner counts, and scoring does not."""
    start = time.process_time()
    learner = _learner(market, settings)
    seconds, due = time.process_time() - start, 1.0
    for done in range(1, learner.updates + 1):
        start = time.process_time()
        learner.update((done - 1) / max(1, learner.updates - 1))
        seconds += time.process_time() - start
        if done >= due or done == learner.updates:
            due = done * BETWEEN_SCORES
            if is_reached(learner.policy()):
                return seconds, True
    return seconds, False


def _learner(market: Market, settings: Mapping[str, Any]) -> Learner:
    recipe = make_recipe(market, settings)
    return LEARNERS[recipe.learner](market, recipe, 0, drgym.baseline("neutral"))
