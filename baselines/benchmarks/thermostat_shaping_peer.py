"""The shaping market as a sparse CVXPY model, written from the scenario and sharing no code with drgym.

Appliances of one kind form one matrix variable, and states are variables, so every row stays short.
Slots last an hour and windows are whole hours. A battery with losses may charge and discharge at once.
With surprises, a column is a node of their tree, so that paths share their variables until they part.
"""

import itertools
import math

import cvxpy as cp
import numpy as np
from scipy import sparse


class PeerTree:
    """`paths` is [path, slot], and the other arrays have an entry for each node."""

    def __init__(self, surprises: list[dict], slots: int) -> None:
        nodes, paths, odds = {}, [], []
        for picks in itertools.product(*(range(len(each["outcomes"])) for each in surprises)):
            drawn = list(zip(surprises, picks, strict=True))
            odds.append(math.prod(each["outcomes"][pick]["probability"] for each, pick in drawn))
            known = [
                tuple(pick if each["hour"] <= slot else None for each, pick in drawn) for slot in range(slots)
            ]
            paths.append([nodes.setdefault(key, len(nodes)) for key in enumerate(known)])
        self.surprises, self.nodes, self.paths, self.odds = (
            surprises,
            list(nodes),
            np.array(paths),
            np.array(odds),
        )
        self.slot, self.parent = np.array([slot for slot, _ in nodes]), np.full(len(nodes), -1)
        self.parent[self.paths[:, 1:]] = self.paths[:, :-1]
        self.chance = np.bincount(self.paths.ravel(), self.odds.repeat(slots))
        self.last = self.paths[:, -1]

    def effect(self, key: str) -> np.ndarray:
        nothing, combined = (1.0, math.prod) if key in ("solar", "base_load") else (0.0, sum)
        effects = []
        for slot, known in self.nodes:
            pairs = zip(self.surprises, known, strict=True)
            given = [each["outcomes"][pick].get(key, nothing) for each, pick in pairs if pick is not None]
            effects.append(combined(each[slot] if np.ndim(each) else each for each in given))
        return np.array(effects, float)

    def sums(self, period: np.ndarray) -> sparse.csr_array:
        """[node, path × period]: adds up each path's nodes in each period of slots."""
        columns = np.arange(len(self.paths))[:, np.newaxis] * (period[-1] + 1) + period
        return sparse.csr_array((np.ones(self.paths.size), (self.paths.ravel(), columns.ravel())))


class PeerModel:
    """`cost`, `limits`, `load` [household, node] and each kind's `powers`, from a scenario document."""

    def __init__(self, document: dict, slots: int) -> None:
        self.document, self.slots = document, slots
        self.tree = tree = PeerTree(document.get("surprises", []), slots)
        homes = document["households"]
        self.cost, self.limits, self.powers = 0.0, [], []
        drawn = self._table(homes, "base_load") * self._column(homes, "base_load_scale", 1.0)
        drawn *= tree.effect("base_load")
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
        self.load = cp.Variable((len(homes), len(tree.slot)))
        self.limits += [self.load == drawn, self.load >= self._table(homes, "min_load")]
        self._at_most(self.load, self._table(homes, "max_load", np.inf))

    def _table(self, units, key: str, default: float = 0.0) -> np.ndarray:
        rows = [np.broadcast_to(unit.get(key, default), self.slots) for unit in units]
        return np.array(rows, dtype=float)[:, self.tree.slot]

    @staticmethod
    def _column(units, key: str, default: float = 0.0) -> np.ndarray:
        return np.array([[unit.get(key, default)] for unit in units], dtype=float)

    def _at_most(self, values, bounds: np.ndarray) -> None:
        finite = np.isfinite(bounds)
        if finite.any():
            self.limits.append(values <= bounds if finite.all() else values[finite] <= bounds[finite])

    def _squares(self, weight: np.ndarray, values, chance: np.ndarray | None = None) -> None:
        expected = weight * (self.tree.chance if chance is None else chance)
        self.cost += cp.sum_squares(cp.multiply(np.sqrt(expected), values))

    def _between(self, least: np.ndarray | float, most: np.ndarray) -> cp.Variable:
        values = cp.Variable(most.shape)
        self.limits += [values >= least, values <= most]
        return values

    def _power_limits(self, units) -> tuple[np.ndarray, np.ndarray]:
        opens, closes = np.array([unit.get("window", [0, 24]) for unit in units]).T[:, :, np.newaxis]
        is_open = (self.tree.slot - opens) % 24 <= (closes - opens - 1) % 24
        return self._table(units, "min_power") * is_open, self._table(units, "max_power") * is_open

    def _state(self, units) -> tuple[cp.Expression, cp.Expression]:
        """The state before and after each slot."""
        state = cp.Variable((len(units), len(self.tree.slot) + 1))
        self.limits.append(state[:, :1] == self._column(units, "initial"))
        return state[:, self.tree.parent + 1] if len(self.tree.paths) > 1 else state[:, :-1], state[:, 1:]

    def _energy(self, units, power) -> cp.Expression:
        """[unit, path × period]. Either all units of a kind are `daily`, or none is."""
        period = np.arange(self.slots) // (24 if units[0].get("daily") else self.slots)
        energy = power @ self.tree.sums(period)
        each = np.ones(energy.shape[1])
        self._at_most(-energy, -self._column(units, "min_energy", -np.inf) * each)
        self._at_most(energy, self._column(units, "max_energy", np.inf) * each)
        return energy

    def _thermostat(self, units) -> cp.Expression:
        power, (before, after) = self._between(*self._power_limits(units)), self._state(units)
        outdoor = self._table([self.document] * len(units), "outdoor") + self.tree.effect("outdoor")
        warming = cp.multiply(self._table(units, "leakage"), outdoor - before)
        self.limits.append(after == before + warming - cp.multiply(self._table(units, "gain"), power))
        self._squares(self._table(units, "weight"), after - self._table(units, "preferred"))
        for index, unit in enumerate(units):
            if "final" in unit:
                self.limits.append(
                    np.sign(np.max(unit["gain"])) * (after[index, self.tree.last] - unit["final"]) <= 0
                )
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
        self._squares(weight, energy - target, self.tree.odds.repeat(energy.shape[1] // len(self.tree.odds)))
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
        self.limits += [
            after == before + stored,
            after >= 0,
            after <= capacity,
            after[:, self.tree.last] >= final,
        ]
        # η₁Σr² − η₂Σr(t)r(t+1) = (η₁ − η₂)Σr² + η₂/2·Σ(Δr)², with r = 0 outside the day.
        cycling, deep = self._table(units, "cycling"), self._table(units, "deep_discharge")
        self._squares(self._table(units, "wear") - cycling, power)
        if cycling.any():
            tree, nodes = self.tree, sparse.eye_array(len(self.tree.slot), format="csc")
            earlier = nodes[:, tree.parent] @ sparse.diags_array(1.0 * (tree.parent >= 0))
            changes = power @ sparse.hstack([nodes - earlier, nodes[:, tree.last]])
            self._squares(cycling[:, :1] / 2, changes, np.append(tree.chance, tree.odds))
        if deep.any():
            self._squares(deep, cp.pos(self._table(units, "deep_fraction") * capacity - after))
        return power

    def _solar(self, units) -> cp.Expression:
        available = self._table(units, "available") * self._column(units, "size", 1.0)
        return -self._between(0.0, available * self.tree.effect("solar"))

    def _car(self, units) -> cp.Expression:
        """A variable for each node of each session, whose energy is due on every path."""
        cars, stays = zip(
            *((car, stay) for car, unit in enumerate(units) for stay in unit["sessions"]), strict=True
        )
        edges = np.clip(
            np.arange(self.slots + 1), self._column(stays, "arrival"), self._column(stays, "departure")
        )
        tree, nodes = self.tree, len(self.tree.slot)
        room = np.diff(edges)[:, tree.slot] * self._table(units, "max_power")[list(cars)]
        stay, node = np.nonzero(room)
        charged, each = self._between(0.0, room[stay, node]), np.arange(len(stay))

        def placed(owners: np.ndarray, count: int) -> sparse.csr_array:
            return sparse.csr_array(
                (np.ones(len(stay)), (owners * nodes + node, each)), (count * nodes, len(stay))
            )

        along_paths = sparse.kron(sparse.eye_array(len(stays)), tree.sums(np.zeros(self.slots, int)).T)
        # Paths that part only after a session give it the same row.
        last = (np.diff(edges) > 0).cumsum(axis=1).argmax(axis=1)
        ends = tree.paths[:, last].T + nodes * np.arange(len(stays))[:, np.newaxis]
        rows = np.unique(ends, return_index=True)[1]
        due = self._column(stays, "energy")[rows // len(tree.paths), 0]
        self.limits.append(sparse.csr_array(along_paths @ placed(stay, len(stays)))[rows] @ charged == due)
        power = placed(np.array(cars)[stay], len(units)) @ charged
        return cp.reshape(power, (len(units), nodes), order="C")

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
        fee, chance = fee + self.tree.effect("import_fee"), self.tree.chance
        if "price" in tariff:
            bills += cp.sum(self.load @ (chance * export))
        if (price + fee > export).any():
            bills += cp.sum(cp.pos(self.load) @ (chance * (price + fee - export)))
        if tariff.get("demand_charge"):
            for path, odds in zip(self.tree.paths, self.tree.odds, strict=True):
                load = self.load if len(self.tree.paths) == 1 else self.load[:, path]
                bills += odds * tariff["demand_charge"] * cp.sum(cp.pos(cp.max(load, axis=1)))
        return bills

    def supply(self) -> tuple[np.ndarray, np.ndarray]:
        """The cost's quadratic and linear coefficients at each node."""
        quadratic, linear = (
            self._table([self.document["supply"]], key)[0] for key in ("quadratic", "linear")
        )
        return quadratic, linear + self.tree.effect("price")

    def best_payoff(self, rivals: np.ndarray, **settings) -> float:
        """The sum of the households' best payoffs at real-time prices, each against its `rivals`' load."""
        (quadratic, linear), chance = self.supply(), self.tree.chance
        bill = cp.sum(cp.multiply(chance * (linear + 2 * quadratic * rivals), self.load))
        bill += cp.sum_squares(self.load @ sparse.diags_array(np.sqrt(2 * chance * quadratic)))
        return -self.minimise(bill + self.tariff_bills(), **settings)

    def prices(self, kind: str, **settings) -> np.ndarray:
        """The real-time prices at an equilibrium or the "optimum", under a quadratic supply cost."""
        (quadratic, linear), chance = self.supply(), self.tree.chance
        total = cp.Variable(len(chance))
        bill = (2 if kind == "cartel" else 1) * (chance * quadratic) @ cp.square(total) + (
            chance * linear
        ) @ total
        if kind == "nash":
            bill += cp.sum_squares(self.load @ sparse.diags_array(np.sqrt(chance * quadratic)))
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
