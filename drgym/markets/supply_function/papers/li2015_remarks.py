"""What li2015 says in passing: that ADMM finds both equilibria, and Remark 1's overstated cost."""

from collections.abc import Callable

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Claim
from drgym.markets.supply_function import presets
from drgym.markets.supply_function.papers.experiments import ROUNDING, SCHEMES, build
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.costs import Costs
from drgym.markets.supply_function.rules.roots import bracket_root
from drgym.markets.supply_function.solver.equilibria import solve
from drgym.markets.supply_function.solver.iterative_bidding import CONVERGED, iterate, opening_price

ADMM_DRAWS = 20
MOST_ITERATIONS = 1000
FIGURE_2_STEP = 0.05


def claims() -> list[Claim]:
    markets = [build(presets.li2015(300, seed)) for seed in range(ADMM_DRAWS)]
    return [*(_admm_claim(markets, kind) for kind in SCHEMES), *_remark_1(build(presets.li2015(30)))]


def admm(market: SupplyRules, kind: str, step_size: float) -> tuple[Array, int]:
    """The bids at which the alternating direction method of multipliers rests, and its iterations.

    With the imbalance e = Σq − d and ρ = n·`step_size`, each customer minimises
    C(q) − p·q + ρ/2·(q − its last q + e/n)², and then p ← p − `step_size`·e. For "nash", D replaces C.
    """
    costs, deficit, count = market.costs, market.deficit.item(), market.n_agents
    price, shed = opening_price(costs, market.sizes).item(), np.zeros(count)
    most = np.full(count, deficit / 2 if kind == "nash" else deficit)

    def first_order_condition(quantity: Array) -> Array:
        reward = price - count * step_size * (quantity - shed) - step_size * (shed.sum() - deficit)
        if kind == "nash":
            reward = reward * (deficit - 2 * quantity) / (deficit - quantity)
        return np.asarray(costs.marginal(quantity) - reward)

    iterations, moved = 0, np.inf
    while moved > ROUNDING * deficit and iterations < MOST_ITERATIONS:
        reply = bracket_root(first_order_condition, np.zeros(count), most, 1e-14 * deficit).low
        imbalance = reply.sum() - deficit
        moved = max(np.abs(reply - shed).sum(), abs(imbalance))
        price, shed, iterations = price - step_size * imbalance, reply, iterations + 1
    return shed / price, iterations


def _admm_claim(markets: list[SupplyRules], kind: str) -> Claim:
    errors, needed = [], []
    for market in markets:
        bids, iterations = admm(market, kind, FIGURE_2_STEP)
        exact = solve(market, kind).play
        errors.append(np.abs(bids - exact).max() / exact.max())
        needed.append(iterations)
    diverged = sum(iterate(market, kind, step_size=FIGURE_2_STEP).status == "diverged" for market in markets)
    return Claim(
        "Section IV-B" if kind == "nash" else "Section III-B",
        f"{SCHEMES[kind]} also reach their equilibrium by ADMM.",
        f"bids within {max(errors):.0e} after at most {max(needed)} iterations, on {len(markets)} draws with "
        f"Fig. 2's size and price step; the dual gradient diverges on {diverged} of them",
        bool(max(errors) < CONVERGED),
    )


def overstated_cost(costs: Costs, shed: Array, deficit: float) -> dict[str, Array]:
    """Remark 1's ΔC = D − C at `shed`, [..., customer], in three forms.

    It is defined as q/(d − 2q)·C(q) − ∫ d/(d − 2x)²·C(x) dx, from 0 to q. The derivative of x/(d − 2x) is
    d/(d − 2x)², so by parts that is ∫ x/(d − 2x)·C'(x) dx. The paper prints ∫ x/(d − 2x)²·C(x) dx.
    """
    from scipy.integrate import quad_vec

    def integral(integrand: Callable[[Array], Array]) -> Array:
        return np.asarray(shed * quad_vec(lambda part: integrand(part * shed), 0, 1, epsrel=1e-12)[0])

    markup = shed / (deficit - 2 * shed)
    return {
        "defined": markup * costs.value(shed)
        - integral(lambda x: deficit / (deficit - 2 * x) ** 2 * costs.value(x)),
        "as printed": integral(lambda x: x / (deficit - 2 * x) ** 2 * costs.value(x)),
        "corrected": integral(lambda x: x / (deficit - 2 * x) * costs.marginal(x)),
    }


def _remark_1(market: SupplyRules) -> list[Claim]:
    deficit = market.deficit.item()
    forms = overstated_cost(market.costs, deficit * np.linspace(0.01, 0.49, 49)[:, np.newaxis], deficit)
    where = f"for {market.n_agents} customers and q from 0.01·d to 0.49·d"
    found = []
    for form, integrand in {"as printed": "x/(d − 2x)²·C(x)", "corrected": "x/(d − 2x)·C′(x)"}.items():
        error = np.abs(forms[form] / forms["defined"] - 1).max()
        found.append(
            Claim(
                f"Remark 1, {form}",
                f"The cost that a strategic customer adds, D − C, is the integral of {integrand}.",
                f"it is off by up to {error:.2g} times D − C, {where}",
                bool(error < ROUNDING),
            )
        )
    least = float(forms["defined"].min())
    statement = "Every strategic customer who sheds load acts as if its cost were higher."
    return [*found, Claim("Remark 1", statement, f"D − C is at least {least:.1e}, {where}", least > 0)]
