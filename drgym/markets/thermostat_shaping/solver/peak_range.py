"""The least and the highest peak among schedules that cost every household the same, under fixed prices.

Those schedules are a polytope. The least peak is one linear program over it. The highest is one for each
slot, and a slot is passed over if it could not beat the highest so far with all that can move at its most.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.markets.thermostat_shaping.solver.general.quadratic import Ties
from drgym.markets.thermostat_shaping.solver.problem import Problem

SAME_PEAK = 1e-6
"""Peaks that differ by less than this share of the households' powers are the same."""


def peak_range(problem: Problem) -> tuple[float, float]:
    """The least and the highest that the peak of the total load can be, over a separate problem's optima."""
    households, scale = problem.program(), float(problem.reach.unit.sum())
    ties = households.program.ties()
    free, width = _free(ties), len(ties.x)
    total = households.load.value.summed()
    now = total.at(ties.x) / scale
    change = (total.over(width) @ sparse.diags_array(ties.unit / scale))[:, free]
    if not change.nnz:
        return scale * float(now.max()), scale * float(now.max())
    fixed, limited = ties.fixed[:, free], ties.limited[:, free]
    # The last variable is the peak.
    below_peak = sparse.block_array([[limited, None], [change, sparse.csr_array(-np.ones((len(now), 1)))]])
    no_peak = sparse.hstack([fixed, sparse.csr_array((fixed.shape[0], 1))])
    cost = np.append(np.zeros(change.shape[1]), 1.0)
    least = _least(cost, no_peak, below_peak, np.concatenate([ties.room, -now]))
    power = households.power
    moves = (abs(power.over(width)) @ free > 0).reshape(power.shape)
    bound = now + ((households.most - power.at(ties.x)) * moves).sum(axis=(1, 2)) / scale
    bound = np.minimum(bound, now + change @ _ceilings(limited, ties.room))
    highest = float(now.max())
    for slot in np.argsort(-bound):
        if bound[slot] <= highest + SAME_PEAK / 10:
            break
        highest = max(highest, now[slot] - _least(-change[[slot]].toarray()[0], fixed, limited, ties.room))
    return scale * least, scale * float(highest)


def _free(ties: Ties) -> NDArray[np.bool_]:
    """The variables that are left once each equation with a single one has fixed it, in turn."""
    uses, free = (ties.fixed != 0).astype(np.float64), np.ones(len(ties.x), bool)
    while (is_single := uses @ free == 1).any():
        free &= is_single @ uses == 0
    return free


def _ceilings(limited: Any, room: Array) -> Array:
    """How far each variable can rise, by the limits on it alone. A demand charge sets such one on a load."""
    rows = sparse.csr_array(limited)
    alone = np.flatnonzero(np.diff(rows.indptr) == 1)
    columns, entries = rows.indices[rows.indptr[alone]], rows.data[rows.indptr[alone]]
    ceilings, caps = np.full(rows.shape[1], np.inf), entries > 0
    np.minimum.at(ceilings, columns[caps], room[alone][caps] / entries[caps])
    return ceilings


def _least(cost: Array, fixed: Any, limited: Any, room: Array) -> float:
    from scipy.optimize import linprog

    found = linprog(cost, limited, room, fixed, np.zeros(fixed.shape[0]), bounds=(None, None))
    if not found.success:
        raise SolverError(f"the range of the peak was not found: {found.message}")
    return float(found.fun)
