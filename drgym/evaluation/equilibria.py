"""A market's equilibria, with the reason for each that does not exist."""

from dataclasses import dataclass
from typing import Literal

from drgym.errors import NoEquilibriumError, SolverError
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market
from drgym.markets.outcome import Outcome

Status = Literal["found", "does_not_exist", "not_found"]


@dataclass(frozen=True)
class Equilibria:
    """The outcomes that were found, the status of each kind that was sought, and the notes on all."""

    outcomes: dict[str, Outcome]
    notes: list[str]
    status: dict[str, Status]

    @property
    def optimum(self) -> Outcome:
        """The outcome of highest welfare. It is the competitive one, unless agents pay a tariff."""
        return self.outcomes.get("optimum", self.outcomes["competitive"])


def solve(market: ScenarioLike, kind: str = "nash") -> Outcome:
    """Compute one of a market's known outcomes.

    Args:
        market: a preset's name, a TOML file, a dict or a market.
        kind: "competitive", "nash" or, where the market has them, "cartel", "optimum" or "feedback_nash".

    Returns:
        The prices, quantities and payoffs, and the play that gives them.

    Raises:
        NoEquilibriumError: it is proved not to exist.
        SolverError: it was not found, though it may exist.

    Example:
        >>> round(drgym.solve("supply_function", "nash").price, 1)
        80.3
    """
    return load(market).solve(kind)


def solve_all(market: Market, *, costly: bool = True) -> Equilibria:
    """The competitive outcome and any optimum must be found. Without `costly`, only what scores need."""
    outcomes, notes = {}, list(market.scenario.file_notes)
    status: dict[str, Status] = {}
    for kind in market.equilibria:
        if not costly and kind in market.costly_equilibria:
            continue
        try:
            outcomes[kind], status[kind] = market.solve(kind), "found"
            notes += outcomes[kind].notes
        except SolverError as reason:
            if kind in ("competitive", "optimum"):
                raise
            status[kind] = "not_found"
            name = kind.replace("_", " ").replace("nash", "Nash")
            notes.append(f"The {name} outcome was not found, though one may exist: {reason}")
        except NoEquilibriumError as reason:
            status[kind] = "does_not_exist"
            notes.append(str(reason))
    return Equilibria(outcomes, list(dict.fromkeys(notes)), status)
