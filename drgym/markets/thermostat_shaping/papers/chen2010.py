"""Section IV of Chen, Li, Low and Doyle, "Two market models for demand response in power networks"."""

import numpy as np

from drgym.exhibits import Cell, Chart, Claim, Curve, Figure, Reproduction, Table
from drgym.markets.thermostat_shaping.papers.gradient_play import (
    RULES,
    Trace,
    run_gradient_play,
    run_through_utility,
)
from drgym.markets.thermostat_shaping.papers.study import NEGLIGIBLE, Study
from drgym.markets.thermostat_shaping.presets import Document, abstract
from drgym.markets.thermostat_shaping.rules.plays import as_power
from drgym.markets.thermostat_shaping.rules.settlement import settle

ITERATIONS = 80
ALGORITHMS = {
    "competitive": ("(41)–(42)", "competitive"),
    "nash": ("(48), corrected", "nash"),
    "nash_as_printed": ("(48), as printed", "nash"),
    "through_utility": ("(48), through the utility", "nash"),
}
"""Each rule's name in the paper, and the equilibrium that it should reach."""


def counterexample() -> Document:
    """Three customers and one slot, with U = 10q − q²/2 (less a constant) and C = Q²/2."""
    customer = {"appliances": [{"kind": "elastic", "target": 10.0, "weight": 0.5, "max_power": 10.0}]}
    return {"slots": 1, "supply": {"quadratic": 0.5, "linear": 0.0}, "households": [customer] * 3}


def reproduce() -> Reproduction:
    example, market = map(Study, (counterexample(), abstract()))
    traces = {rule: run_gradient_play(market.homes, rule, ITERATIONS, None) for rule in RULES}
    traces["through_utility"] = run_through_utility(market.homes, ITERATIONS)
    claims = [_efficiency(market), _theorem_7(example)]
    claims += [_convergence(market, rule, trace) for rule, trace in traces.items()]
    figures = [_deviation_figure(example), _algorithm_figure(market, traces)]
    return Reproduction(figures, claims, [_example_table(example)])


def _efficiency(market: Study) -> Claim:
    best, regret = market.solved["competitive"], market.competitive_regret()
    runner_up = max(market.solved[kind].welfare for kind in ("nash", "cartel"))
    return Claim(
        "Theorem 6",
        "The loads that maximise welfare are a competitive equilibrium at marginal-cost prices.",
        f"Price takers could gain {regret:.1e} of payments there. Welfare is {best.welfare:.4f}, "
        f"against {runner_up:.4f} at the better of Nash and the cartel.",
        bool(regret < NEGLIGIBLE and best.welfare >= runner_up),
    )


def _theorem_7(example: Study) -> Claim:
    printed, nash = example.solved["cartel"], example.solved["nash"]
    gain = example.regret(printed.play)
    return Claim(
        "Theorem 7",
        "The Nash equilibrium of demand shaping solves problem (45).",
        f"With three customers (45) gives each a load of {printed.quantity[0, 0]:.4f}, from which each gains "
        f"{gain[0]:.4f} by deviating. Nash is at {nash.quantity[0, 0]:.4f}; (45) is the cartel's problem.",
        bool(gain.sum() < NEGLIGIBLE * printed.payments),
    )


def _convergence(market: Study, rule: str, trace: Trace) -> Claim:
    name, kind = ALGORITHMS[rule]
    gain = market.regret(trace.play, price_taking=kind == "competitive")
    regret = gain.sum() / market.solved[kind].payments
    moved = np.abs(trace.quantity[-1] - trace.quantity[-2]).max()
    moving = "customers' loads" if rule in RULES else "the utility's price"
    return Claim(
        f"Algorithm {name}",
        f"Gradient steps on {moving} converge to the {kind.replace('nash', 'Nash')} equilibrium.",
        f"After {ITERATIONS} steps of {trace.step:.3g} the loads move by {moved:.1e} a step, "
        f"and the regret is {regret:.1e} of payments.",
        bool(regret < NEGLIGIBLE),
    )


def _example_table(example: Study) -> Table:
    rows: list[list[Cell]] = []
    for kind in example.solved:
        outcome = example.solved[kind]
        gain = round(float(example.regret(outcome.play)[0]), 9)
        name = "cartel, problem (45)" if kind == "cartel" else kind
        rows.append([name, float(outcome.quantity[0, 0]), float(np.mean(outcome.price)), gain])
    columns = ["Outcome", "Each customer's load", "Price", "Gain from deviating"]
    return Table("A counterexample to Theorem 7", columns, rows, "Three customers, U = 10q − q²/2, C = Q²/2.")


def _deviation_figure(example: Study) -> Figure:
    loads, curves = np.linspace(1.0, 3.0, 81), []
    for kind, name in (("cartel", "rivals at (45)"), ("nash", "rivals at Nash")):
        outcome = example.solved[kind]
        gains, play = [], outcome.play.copy()
        for load in loads:
            play[0] = load
            gains.append(settle(example.homes, as_power(example.homes, play)).payoff[0] - outcome.payoff[0])
        curves += [
            Curve(name, loads, gains, group=kind),
            Curve("", outcome.quantity[0], [0.0], "points", kind),
        ]
    chart = Chart("One customer deviates", "Its load", "Its gain", curves)
    caption = "A dot marks the customer's prescribed load. Only at Nash is it the top of the curve."
    return Figure("theorem_7", "Problem (45) is not a Nash equilibrium", [chart], caption)


def _algorithm_figure(market: Study, traces: dict[str, Trace]) -> Figure:
    steps, gaps = np.arange(ITERATIONS + 1), []
    for rule, trace in traces.items():
        name, kind = ALGORITHMS[rule]
        price = market.solved[kind].price
        gap = np.linalg.norm(trace.price - price, axis=1) / np.linalg.norm(price)
        gaps.append(Curve(name, steps, gap, group=rule))
    prices = [
        Curve(f"{hour}:00", steps[:21], traces["competitive"].price[:21, hour]) for hour in (3, 8, 13, 19)
    ]
    charts = [
        Chart("Distance from the equilibrium's prices", "Iteration", "Relative gap", gaps, log_y=True),
        Chart("Prices under (41)–(42)", "Iteration", "Price", prices),
    ]
    caption = "Ten synthetic customers. The paper runs no experiment on these algorithms."
    return Figure("shaping_algorithms", "The distributed algorithms for demand shaping", charts, caption)
