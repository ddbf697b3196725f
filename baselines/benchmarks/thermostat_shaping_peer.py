"""The shaping market as a sparse CVXPY model, written from the scenario and sharing no code with drgym.

Appliances of one kind form one matrix variable, and states are variables, so every row stays short.
Slots last an hour and windows are whole hours. A battery with losses may charge and discharge at once.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse


class PeerModel:
    """`cost`, `limits`, `load` [household, slot] and each kind's `powers`, from a scenario document."""

    def __init__(self, document: dict, slots: int) -> None:
        self.document, self.slots = document, slots
        homes = document["households"]
        self.cost, self.limits, self.powers = 0.0, [], []
        drawn = self._table(homes, "base_load") * self._column(homes, "base_load_scale", 1.0)
        for kind in ("thermostat", "deferrable", "elastic", "battery", "solar", "car"):
            owned = [
                (index, appliance)
                for index, home in enumerate(homes)
                for appliance in home.get("appliances", ())
                if appliance["kind"] == kind
            ]
            if owned:
                owners, units = zip(*owned, strict=True)
                power = getattr(self, f"_{kind}")(units)
                self.powers.append(power)
                entries = np.ones(len(units)), (owners, range(len(units)))
                drawn = drawn + sparse.csr_array(entries, (len(homes), len(units))) @ power
        self.load = cp.Variable((len(homes), slots))
        self.limits += [self.load == drawn, self.load >= self._table(homes, "min_load")]
        self._at_most(self.load, self._table(homes, "max_load", np.inf))

    def _table(self, units, key: str, default: float = 0.0) -> np.ndarray:
        return np.array([np.broadcast_to(unit.get(key, default), self.slots) for unit in units], dtype=float)

    @staticmethod
    def _column(units, key: str, default: float = 0.0) -> np.ndarray:
        return np.array([[unit.get(key, default)] for unit in units], dtype=float)

    def _at_most(self, values, bounds: np.ndarray) -> None:
        finite = np.isfinite(bounds)
        if finite.any():
            self.limits.append(values <= bounds if finite.all() else values[finite] <= bounds[finite])

    def _squares(self, weight: np.ndarray, values) -> None:
        self.cost += cp.sum_squares(cp.multiply(np.sqrt(weight), values))

    def _between(self, least: np.ndarray | float, most: np.ndarray) -> cp.Variable:
        values = cp.Variable(most.shape)
        self.limits += [values >= least, values <= most]
        return values

    def _power_limits(self, units) -> tuple[np.ndarray, np.ndarray]:
        opens, closes = np.array([unit.get("window", [0, 24]) for unit in units]).T[:, :, np.newaxis]
        is_open = (np.arange(self.slots) - opens) % 24 <= (closes - opens - 1) % 24
        return self._table(units, "min_power") * is_open, self._table(units, "max_power") * is_open

    def _state(self, units) -> tuple[cp.Expression, cp.Expression]:
        """The state before and after each slot."""
        state = cp.Variable((len(units), self.slots + 1))
        self.limits.append(state[:, :1] == self._column(units, "initial"))
        return state[:, :-1], state[:, 1:]

    def _energy(self, units, power) -> cp.Expression:
        """[unit, period]. Either all units of a kind are `daily`, or none is."""
        period = np.arange(self.slots) // (24 if units[0].get("daily") else self.slots)
        energy, each = power @ np.eye(period[-1] + 1)[period], np.ones(period[-1] + 1)
        self._at_most(-energy, -self._column(units, "min_energy", -np.inf) * each)
        self._at_most(energy, self._column(units, "max_energy", np.inf) * each)
        return energy

    def _thermostat(self, units) -> cp.Expression:
        power, (before, after) = self._between(*self._power_limits(units)), self._state(units)
        outdoor = self._table([self.document] * len(units), "outdoor")
        warming = cp.multiply(self._table(units, "leakage"), outdoor - before)
        self.limits.append(after == before + warming - cp.multiply(self._table(units, "gain"), power))
        self._squares(self._table(units, "weight"), after - self._table(units, "preferred"))
        for index, unit in enumerate(units):
            if "final" in unit:
                self.limits.append(np.sign(np.max(unit["gain"])) * (after[index, -1] - unit["final"]) <= 0)
        is_soft, outside = self._table(units, "band_penalty", -1.0) >= 0, 0.0
        if is_soft.any():
            excess = cp.Variable(is_soft.shape)
            outside = cp.multiply(is_soft, excess)
            self._squares(self._table(units, "band_penalty", 1.0), excess)
        self.limits += [
            after - outside >= self._table(units, "low"),
            after - outside <= self._table(units, "high"),
        ]
        return power

    def _deferrable(self, units) -> cp.Expression:
        power = self._between(*self._power_limits(units))
        energy = self._energy(units, power)
        target, weight = (
            np.broadcast_to(self._column(units, key), energy.shape) for key in ("target", "weight")
        )
        self._squares(weight, energy - target)
        return power

    def _elastic(self, units) -> cp.Expression:
        power = self._between(*self._power_limits(units))
        self._energy(units, power)
        self._squares(self._table(units, "weight"), power - self._table(units, "target"))
        return power

    def _battery(self, units) -> cp.Expression:
        (least, most), efficiency = self._power_limits(units), self._table(units, "efficiency", 1.0)
        if (efficiency < 1).any():
            charge, discharge = self._between(0.0, most), self._between(0.0, -least)
            power, stored = charge - discharge, cp.multiply(efficiency, charge) - discharge / efficiency
        else:
            power = stored = self._between(least, most)
        before, after = self._state(units)
        capacity = self._table(units, "capacity")
        final = self._column(units, "final_fraction") * capacity[:, :1]
        self.limits += [after == before + stored, after >= 0, after <= capacity, after[:, -1:] >= final]
        # η₁Σr² − η₂Σr(t)r(t+1) = (η₁ − η₂)Σr² + η₂/2·Σ(Δr)², with r = 0 outside the day.
        cycling, deep = self._table(units, "cycling"), self._table(units, "deep_discharge")
        self._squares(self._table(units, "wear") - cycling, power)
        if cycling.any():
            now, later = (sparse.eye_array(self.slots, self.slots + 1, k=shift) for shift in (0, 1))
            self._squares(np.repeat(cycling[:, :1], self.slots + 1, axis=1) / 2, power @ (now - later))
        if deep.any():
            self._squares(deep, cp.pos(self._table(units, "deep_fraction") * capacity - after))
        return power

    def _solar(self, units) -> cp.Expression:
        return -self._between(0.0, self._table(units, "available") * self._column(units, "size", 1.0))

    def _car(self, units) -> cp.Expression:
        """A variable for each slot of each session."""
        cars, stays = zip(
            *((car, stay) for car, unit in enumerate(units) for stay in unit["sessions"]), strict=True
        )
        edges = np.clip(
            np.arange(self.slots + 1), self._column(stays, "arrival"), self._column(stays, "departure")
        )
        room = np.diff(edges) * self._table(units, "max_power")[list(cars)]
        stay, slot = np.nonzero(room)
        charged, each = self._between(0.0, room[stay, slot]), (np.ones(len(stay)), np.arange(len(stay)))

        def summed_into(rows: np.ndarray, count: int) -> cp.Expression:
            return sparse.csr_array((each[0], (rows, each[1])), (count, len(stay))) @ charged

        self.limits.append(summed_into(stay, len(stays)) == self._column(stays, "energy")[:, 0])
        power = summed_into(np.array(cars)[stay] * self.slots + slot, len(units) * self.slots)
        return cp.reshape(power, (len(units), self.slots), order="C")

    def minimise(self, bill, *limits, **settings) -> float:
        problem = cp.Problem(cp.Minimize(self.cost + bill), [*self.limits, *limits])
        problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, **settings)
        if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE):
            raise RuntimeError(f"Clarabel ended as {problem.status}")
        return problem.value

    def tariff_bills(self):
        """All that the households pay under `[tariff]`, but for a real-time price."""
        tariff, bills = self.document.get("tariff", {}), 0.0
        price, fee = (self._table([tariff], key)[0] for key in ("price", "import_fee"))
        export = self._table([tariff], "export_price")[0] if "export_price" in tariff else price
        if "price" in tariff:
            bills += cp.sum(self.load @ export)
        if (price + fee > export).any():
            bills += cp.sum(cp.pos(self.load) @ (price + fee - export))
        if tariff.get("demand_charge"):
            bills += tariff["demand_charge"] * cp.sum(cp.pos(cp.max(self.load, axis=1)))
        return bills

    def prices(self, kind: str, **settings) -> np.ndarray:
        """The real-time prices at an equilibrium or the "optimum", under a quadratic supply cost."""
        supply = self.document["supply"]
        quadratic, linear = (np.broadcast_to(supply[key], self.slots) for key in ("quadratic", "linear"))
        total = cp.Variable(self.slots)
        bill = (2 if kind == "cartel" else 1) * quadratic @ cp.square(total) + linear @ total
        if kind == "nash":
            bill += cp.sum_squares(self.load @ sparse.diags_array(np.sqrt(quadratic)))
        if kind != "optimum":
            bill += self.tariff_bills()
        self.minimise(bill, total == cp.sum(self.load, axis=0), **settings)
        return 2 * quadratic * total.value + linear


def peer_prices(document: dict, slots: int, kind: str, **settings) -> np.ndarray:
    return PeerModel(document, slots).prices(kind, **settings)


def peer_payoff(document: dict, slots: int, **settings) -> float:
    """The sum of the households' best payoffs under a tariff with a fixed `price`."""
    model = PeerModel(document, slots)
    return -model.minimise(model.tariff_bills(), **settings)
