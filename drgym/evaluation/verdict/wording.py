"""The parts of a verdict's sentence."""

import numpy as np

from drgym.arrays import Array
from drgym.evaluation.exploitability import Exploitability
from drgym.evaluation.exploitability.power import rate
from drgym.evaluation.verdict.punishment import Punishment
from drgym.evaluation.verdict.thresholds import LARGE_OWN_LOSS, SMALL_GAIN, errors_to_exceed

SETTLED = " once play has settled"
FROM_THE_START = " from the first round"


def small_gain(found: Exploitability, relative: float, when: str) -> str:
    """A search never shows that there is no better one."""
    if found.exact:
        amount = f"more than {relative:.1e} of payments" if relative else "anything"
        return f"no agent can gain {amount} by deviating{when} (exact)"
    return (
        f"no gain found{f' beyond {relative:.1e} of payments' if relative else ''}{when} ({_search(found)})"
    )


def gain_within_noise(found: Exploitability) -> str:
    error = "an unknown error"
    if found.relative_standard_error is not None:
        error = f"a standard error of {found.relative_standard_error:.1e}"
    return (
        f"No gain found beyond the noise of the draws ({_search(found)}): the gains sum to "
        f"{found.relative:.1e} of payments, with {error}. Give more episodes to tell."
    )


def largest_gain(found: Exploitability, gains: Array, relative: float, when: str) -> str:
    agent = int(np.nanargmax(gains))
    together = f"{percent(relative)} of payments"
    if not found.payments:
        together = f"{np.nansum(gains):.3g}, where nothing is paid at equilibrium"
    elif relative <= SMALL_GAIN and found.neutral_gain:
        together += (
            f" but {percent(relative * found.payments / found.neutral_gain)} of the neutral policy's regret"
        )
    if found.sampled:
        together += f", estimated from {_examined(found)}"
    return (
        f"{found.market.agent_label(agent)} can gain {_amount(found, gains, agent)} by deviating{when} "
        f"(all agents together, {together})"
    )


def worst_off(found: Exploitability, named: int | None, when: str) -> str:
    """A sentence on the agent that forgoes most of its own payoff, if that is much and it is not `named`."""
    if found.share_of_payoff is None or found.payoff is None:
        return ""
    shares = np.nan_to_num(found.share_of_payoff)
    if found.is_estimate and found.standard_error is not None:
        shares[found.gain <= errors_to_exceed(found.episodes) * found.standard_error] = 0.0
    # Of those that forgo everything, the one with most money at stake is named.
    agent = int(np.lexsort((np.nan_to_num(found.gain), shares.round(6)))[-1])
    others = int((shares >= LARGE_OWN_LOSS).sum()) - 1
    if others < 0 or (named is not None and _are_alike(found, shares, agent, named)):
        return ""
    more = ""
    if others:
        more = f", one of {others + 1:,} agents that forgo at least {LARGE_OWN_LOSS:.0%} of their own payoff"
    return (
        f"Worst off is {found.market.agent_label(agent)}{more}: it earns {found.payoff[agent]:.3g}, and can "
        f"gain {_amount(found, found.gain, agent)}{when}."
    )


def from_the_start(found: Exploitability) -> str:
    agent = int(np.nanargmax(found.gain))
    label = found.market.agent_label(agent)
    return f"From the first round, {label} can gain {_amount(found, found.gain, agent)}."


def punished(found: Exploitability, proof: Punishment) -> str:
    return (
        f"A deviation by {found.market.agent_label(proof.agent)} would gain {proof.would_gain:.3g} if "
        f"its rivals played on as before, but loses {proof.loses:.3g} once they answer."
    )


def percent(value: float) -> str:
    if not np.isfinite(value):
        return "an unbounded share"
    if value < 1e-4:
        return "under 0.01%"
    return f"{value:.{2 if value < 0.01 else 1 if value < 0.1 else 0}%}"


def _are_alike(found: Exploitability, shares: Array, one: int, other: int) -> bool:
    return bool(np.allclose([shares[one], found.gain[one]], [shares[other], found.gain[other]], atol=0))


def _amount(found: Exploitability, gains: Array, agent: int) -> str:
    period = "an episode" if found.discount is None else "a round"
    if not found.is_estimate:
        return f"{'' if found.exact else 'at least '}{gains[agent]:.3g} {period}"
    error = "" if found.standard_error is None else f" ± {found.standard_error[agent]:.2g}"
    return f"about {gains[agent]:.3g}{error} {period}"


def _search(found: Exploitability) -> str:
    how = f"a sample of {_examined(found)}" if found.sampled else "a search"
    return f"{how}, which proves nothing; by default it finds {rate():.0%} of planted gains in small markets"


def _examined(found: Exploitability) -> str:
    return f"{np.count_nonzero(~np.isnan(found.gain))} of {len(found.gain):,} agents"
