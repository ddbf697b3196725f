"""Optima with real batteries, by a plain branch and bound over the CVXPY peer."""

import cvxpy as cp
import numpy as np

from baselines.benchmarks.thermostat_shaping_peer import PeerModel


class RealBatteries(PeerModel):
    """For slots of an hour, in a scenario in which some battery has losses."""

    def _battery(self, units):
        power = super()._battery(units)
        self.parts = sorted(power.variables(), key=lambda each: each.id)
        return power

    def least(self, bill):
        """The least of the appliances' costs + `bill`, where no battery charges and discharges at once."""
        shape = self.parts[0].shape
        caps = [cp.Parameter(shape) for _ in self.parts]
        limits = [part <= cap for part, cap in zip(self.parts, caps, strict=True)]
        problem = cp.Problem(cp.Minimize(self.cost + bill), self.limits + limits)
        best, waiting = np.inf, [np.full((2, *shape), 100.0)]
        while waiting:
            allowed = waiting.pop()
            caps[0].value, caps[1].value = allowed
            if problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND) > best - 1e-7:
                continue
            overlap = np.minimum(*(part.value for part in self.parts))
            if overlap.max() < 1e-6:
                best = problem.value
                continue
            for side in range(2):
                waiting.append(allowed.copy())
                waiting[-1][side].flat[overlap.argmax()] = 0.0
        return best


def best_payoff(document, loads, household):
    """The most that one household can earn while the others draw their `loads`, [household, slot]."""
    peer = RealBatteries(document | {"households": [document["households"][household]]}, loads.shape[1])
    supply, rivals, load = document["supply"], loads.sum(axis=0) - loads[household], peer.load[0]
    slope = 2 * supply["quadratic"]
    return -peer.least((supply["linear"] + slope * rivals) @ load + slope * cp.sum_squares(load))


def highest(document, kind):
    """The highest welfare if `kind` is "competitive", and otherwise the highest sum of payoffs."""
    supply = document["supply"]
    peer = RealBatteries(document, len(supply["linear"]))
    total, weight = cp.sum(peer.load, axis=0), supply["quadratic"] * (1 if kind == "competitive" else 2)
    return -peer.least(supply["linear"] @ total + weight * cp.sum_squares(total))
