"""Reports, reproductions and the benchmark."""

from pkgutil import resolve_name

import numpy as np
import pytest

import drgym
from baselines.benchmarks.supply_function import measure
from drgym.evaluation.equilibria import solve_all
from drgym.markets.supply_function import SupplyFunctionMarket


def reproduction(paper):
    return resolve_name(SupplyFunctionMarket.papers[paper])()


def test_chen2010_is_reproduced():
    found = reproduction("chen2010")
    assert [len(figure.charts) for figure in found.figures] == [4]
    assert [claim.statement for claim in found.claims if not claim.reproduced] == []


def test_li2015_is_reproduced_but_for_its_known_errors():
    found = reproduction("li2015")
    assert [figure.name[:4] for figure in found.figures] == [f"fig{number}" for number in range(1, 7)]
    failed = [claim.source for claim in found.claims if not claim.reproduced]
    assert failed == ["Remark 1, as printed", "After Theorem 5", *["Section V-A"] * 3, *["Fig. 2"] * 2]


@pytest.mark.parametrize("count", [1, 2, 3, 40])
@pytest.mark.parametrize("deficit", [10.0, 0.0, [5, 0, -20]])
@pytest.mark.parametrize("cap", [None, 0.5, 50.0])
def test_figures_and_tables_hold_only_finite_numbers(build, count, deficit, cap):
    market = build(deficit, price_cap=cap, linear=1, coefficient=np.linspace(1, 2, count))
    learned = drgym.evaluate(market, "random").outcome
    (figure,) = market.figures({"learned": learned, **solve_all(market).outcomes})
    for curve in (curve for chart in figure.charts for curve in chart.curves):
        assert np.shape(curve.x) == np.shape(curve.y)
        assert np.isfinite(curve.y).all()
    numbers = [
        cell for table in market.tables() for row in table.rows for cell in row[1:] if cell is not None
    ]
    assert np.isfinite(numbers).all()


def test_the_tables_show_bounds_and_remedies():
    bounds, remedies = drgym.load("supply_function/homogeneous").tables()
    np.testing.assert_allclose([row[1:] for row in bounds.rows], [[4 / 3, 4 / 3], [1, 4 / 3]])
    as_it_is, split, rival = (row[1] for row in remedies.rows)
    assert as_it_is == pytest.approx(9 * 4 / 3)
    assert rival == pytest.approx((1 + 4 * 10 / 6) * 5 / 4)
    assert rival < split < as_it_is


def test_the_benchmark_runs():
    assert all(result.value > 0 for result in measure(quick=True))
