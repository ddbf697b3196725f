"""Draw a scenario and a reacting policy, and plant a gain in it. No code of the search is used.

A pulse is drawn first, and the policy's threshold is set so that the pulse provokes it. The gain to find is
the most that such pulses, a dense grid of others and holds, or a blend with the best response earns.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import drgym
from baselines.power.families import FAMILIES, WITH_MEMORY, Function, Model, ModelWithMemory, Table
from drgym.evaluation.verdict.thresholds import largest_small_gain
from drgym.markets.aggregator_auction.presets import real_time_fleet

MARKETS = ("supply_function", "aggregator_auction", "thermostat_shaping", "appliance_scheduling")
PRICES = ("price_1", "last_price", "last_load")
DISCOUNT, ROUNDS = 0.95, 200
SIZES = np.array([0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.65, 1.0, 2.0])
ATTEMPTS, PULSES = 10, 48


@dataclass(frozen=True)
class Case:
    family: str
    scenario: str
    market: Any
    policy: Any
    agent: int
    gain: float

    @property
    def form(self) -> str:
        return "function" if isinstance(self.policy, Function) else "model"


def draw_case(seed: int) -> Case:
    """Twenty seeds in a row give each family on each market. A third of the policies are plain functions."""
    family, name = list(FAMILIES)[seed % 5], MARKETS[seed // 5 % 4]
    rng = np.random.default_rng(seed)
    is_function = rng.random() < 1 / 3
    while True:
        label, market = _scenario(name, rng)
        bench = _Bench(market, int(rng.integers(market.n_agents)))
        for _ in range(ATTEMPTS):
            if (planted := _plant(bench, family, rng)) is not None:
                model, gain = planted
                policy = Function(model.table, model.rule) if is_function else model
                return Case(family, label, market, policy, bench.agent, gain)


def _scenario(name: str, rng: np.random.Generator) -> tuple[str, Any]:
    if name == "supply_function" and rng.random() < 0.6:
        count = int(rng.integers(3, 7))
        customers = {
            "count": count,
            "coefficient": rng.uniform(0.6, 2, count),
            "linear": rng.uniform(0, 2, count),
        }
        return f"{count} customers", drgym.load("supply_function/collusion", {"customers": customers})
    if name == "aggregator_auction" and rng.random() < 0.5:
        count, minutes = int(rng.integers(3, 9)), int(rng.integers(15, 61))
        homes = real_time_fleet(count, int(rng.integers(1000)), minutes=minutes)
        return f"{count} homes, {minutes} minutes", drgym.load({"market": name, **homes})
    presets = {
        "supply_function": ["/collusion"],
        "aggregator_auction": ["/real_time", "/real_time", "/noisy"],
        "thermostat_shaping": ["", "/abstract", "/households", "/solar"],
        "appliance_scheduling": ["", "/convex", "/windows"],
    }
    label = name + rng.choice(presets[name])
    return label, drgym.load(label)


class _Bench:
    """Plays scripts of one agent, with NaN where it keeps its policy."""

    def __init__(self, market: Any, agent: int) -> None:
        self.agent, self.is_repeated = agent, market.name == "supply_function"
        if self.is_repeated:
            market = drgym.load(market, {"environment": {"rounds": ROUNDS}})
        elif market.dynamics(1).has_shocks:
            # Discomfort is quadratic and these policies read only prices, so noise changes no mean gain.
            market = drgym.load(market, {"homes": {"noise": 0.0}})
        self.market, self.steps = market, market.dynamics(1).horizon
        self.weights = (
            (1 - DISCOUNT) * DISCOUNT ** np.arange(ROUNDS) if self.is_repeated else np.ones(self.steps)
        )
        names = list(drgym.parallel_env(market).observation_names)
        price = next(names.index(name) for name in PRICES if name in names)
        self.columns = names.index("agent"), price, None if self.is_repeated else names.index("time")
        self.nash, self.neutral = (drgym.evaluate(market, name) for name in ("nash", "neutral"))
        self.least_gain = largest_small_gain(self.nash.payments_at_equilibrium, self.neutral.nash_conv)
        self.at_nash = self.play("nash", self.unscripted())

    def play(self, policy: Any, scripts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each script's value, and the first one's actions and prices seen."""
        env = drgym.vector_env(self.market, len(scripts))
        seen, values, actions, prices = env.reset(seed=0)[0], 0.0, [], []
        for step, weight in enumerate(self.weights):
            chosen = np.array(env.actions_for(policy), float)
            chosen[:, self.agent] = np.where(
                np.isnan(scripts[:, step]), chosen[:, self.agent], scripts[:, step]
            )
            actions.append(chosen[0].clip(-1, 1))
            prices.append(seen[0, :, self.columns[1]].astype(float))
            seen, rewards, *_ = env.step(chosen.clip(-1, 1))
            values = values + weight * rewards[:, self.agent]
        return values, np.array(actions), np.array(prices)

    def unscripted(self, copies: int = 1) -> np.ndarray:
        return np.full((copies, self.steps, len(self.market.dynamics(1).action_names)), np.nan)

    def blends(self, play: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Scripts that go these shares of the way from `play` to the best response to it."""
        response = self.market.best_response(play).play
        plays = play + shares.reshape(-1, *[1] * play.ndim) * (response - play)
        return np.array(
            [self.play({self.market.play_key: each}, self.unscripted())[1][:, self.agent] for each in plays]
        )


def _plant(bench: _Bench, family: str, rng: np.random.Generator) -> tuple[Model, float] | None:
    """None unless the gain decides the verdict, and is half as much again as a plain best response earns."""
    agent, size = bench.agent, float(np.exp(rng.uniform(np.log(0.05), np.log(0.8))))
    firsts, pulses = (
        rng.integers(5 if bench.is_repeated else bench.steps - 2, size=PULSES),
        bench.unscripted(PULSES),
    )
    if family == "triggers":
        start, size = _guarded_play(bench, size, rng)
        play = drgym.evaluate(bench.market, start).outcome.play
        _, actions, prices = bench.play(start, bench.unscripted())
        provocation = response = bench.blends(play, np.ones(1))
    else:
        _, actions, prices = bench.at_nash
        provocation, response = pulses[:1], actions[np.newaxis, :, agent]
    own, rows = actions[:, agent], slice(1, 2) if bench.is_repeated else slice(None)
    table = Table(actions[rows], prices[rows], bench.columns)
    for pulse, first in zip(pulses, firsts, strict=True):
        span = slice(first, first + int(rng.choice([1, 1, 2, 4])))
        pulse[span] = own[span] + rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.03), np.log(1.5)))
    unanswered, _, provoked = bench.play(Model(table, lambda surprise, *_: (0 * surprise, 0)), provocation)
    surprises = (provoked - prices)[:, agent]
    seen = float(surprises[abs(surprises).argmax()])
    if abs(seen) < 1e-3:
        return None

    when = 0.0 if bench.is_repeated else (firsts[0] + 1) / bench.steps
    rule = FAMILIES[family](rng, seen, size * (1 if family == "triggers" else rng.choice([-1, 1])), when)
    model = (ModelWithMemory if family in WITH_MEMORY else Model)(table, rule)
    usual, plain, *pulsed = bench.play(model, np.concatenate([bench.unscripted(), response, pulses]))[0]
    planted = max(pulsed)
    if family == "triggers":
        if plain >= unanswered[0]:  # This answer is no punishment.
            return None
        blends = bench.blends(play, np.geomspace(0.02, 1, 24))
        late = np.where(np.arange(bench.steps)[:, None] >= bench.steps - 1, response, blends)
        planted = bench.play(model, np.concatenate([blends, late]))[0].max()
    if planted - usual < max(bench.least_gain, 1.5 * (plain - usual)):
        return None
    return model, float(max(planted, _best_of_grid(bench, model, own)) - usual)


def _guarded_play(bench: _Bench, size: float, rng: np.random.Generator) -> tuple[Any, float]:
    """A play that the agent would like to leave, and the change of action that punishes it.

    The play lies between Nash and neutral, where leaving gains about what a lasting punishment costs.
    """
    if bench.is_repeated:
        return "cartel", size
    nash, neutral, (usual, actions, prices) = bench.nash, bench.neutral, bench.at_nash
    table, own = Table(actions, prices, bench.columns), actions[np.newaxis, :, bench.agent]
    harm, size = max(
        (usual[0] - bench.play(Model(table, lambda seen, *_, by=by: (0 * seen + by, 0)), own)[0][0], by)
        for by in (size, -size)
    )
    share = min(np.sqrt(max(harm, 0) * rng.uniform(0.2, 1.2) / max(neutral.regret[bench.agent], 1e-12)), 1)
    play = nash.outcome.play + share * (neutral.outcome.play - nash.outcome.play)
    return {bench.market.play_key: play}, size


def _best_of_grid(bench: _Bench, model: Model, own: np.ndarray) -> float:
    """Every size of pulse and hold at every step. In a repeated game they also recur."""
    step, sizes = np.arange(bench.steps), np.concatenate([SIZES, -SIZES])
    if bench.is_repeated:
        spans = [
            step % period < length for period, length in product((2, 3, 4, 5, 6, 8, ROUNDS), (1, 2, 3, 4))
        ]
    else:
        spans = [
            (step >= first) & (step < first + length) for first in step for length in (1, 2, 4, bench.steps)
        ]
    scripts = np.where(np.array(spans)[:, None, :, None], own + sizes[:, None, None], np.nan)
    return float(bench.play(model, scripts.reshape(-1, *own.shape))[0].max())
