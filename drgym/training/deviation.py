"""What can be gained against rivals that react, by a deviator that is trained against them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from drgym.envs.generators import preserved_generators
from drgym.envs.policies import FixedPlay, NeutralPolicy, PolicyLike, PolicyPerAgent, as_policy
from drgym.envs.solo import agent_index
from drgym.evaluation.draws import needs_draws
from drgym.evaluation.rollout import play_out
from drgym.exhibits import Cell, Table
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market
from drgym.training.forced_deviation import ForcedDeviation, force_deviation, trajectory
from drgym.training.learners.recipes import make_recipe
from drgym.training.runs.loop import learn, start, training_seed

LOWER_BOUND = (
    "A lower bound on what can be gained against reacting rivals: a better deviation may exist. "
    "It may exceed the open-loop regret, which holds rivals' play fixed."
)


@dataclass(frozen=True)
class Deviation:
    """One agent's payoffs over an episode, while its rivals keep their frozen, reacting policies.

    Attributes:
        payoff: what it earns under the policy.
        trained_gain, untrained_gain: what a deviator earns beyond that. Either may be negative.
        replayed_gain: the same for the open-loop best response, played against the reacting rivals.
        open_loop_regret: the regret, with rivals' realised play held fixed.
        regret_is_exact: whether that regret is proved.
        forced: for a repeated game in which rivals remember prices.
    """

    agent: int
    payoff: float
    trained_gain: float
    untrained_gain: float
    replayed_gain: float | None
    open_loop_regret: float
    forced: ForcedDeviation | None
    regret_is_exact: bool = True

    @property
    def gain_lower_bound(self) -> float:
        """The best deviation found, not deviating included. A better one may exist."""
        return max(0.0, self.trained_gain, self.untrained_gain, self.replayed_gain or 0.0)

    def to_dict(self) -> dict[str, Any]:
        numbers = {name: value for name, value in vars(self).items() if name != "forced"}
        names = ("round", "immediate_gain", "later_gain", "punished")
        forced = None if self.forced is None else {name: getattr(self.forced, name) for name in names}
        return numbers | {"gain_lower_bound": self.gain_lower_bound, "forced": forced}


@preserved_generators()
def deviate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    agent: int | str = 0,
    seed: int = 0,
    recipe: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Deviation:
    """Train one agent afresh against a frozen policy, and compare its payoff with the policy's own.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        policy: anything that `drgym.evaluate` takes.
        agent: the deviator's index or id.
        seed: the deviator's.
        recipe: changes to its training settings. The learner is PPO, or Q-learning on a bid grid.
        progress: shows a bar on standard error.

    Returns:
        What the deviator gained, which is a lower bound on that agent's exploitability.

    Example:
        >>> found = drgym.deviate("supply_function/three_customers", "competitive", recipe={"updates": 2})
        >>> found.gain_lower_bound > 0
        True
    """
    market = load(scenario)
    index, frozen = agent_index(market, agent), as_policy(market, policy)
    learner = "q_learning" if market.dynamics(1).action_choices else "ppo"
    settings = make_recipe(
        market, {"learner": learner, **(recipe or {}), "arrangement": "single", "agent": index}
    )
    payoff = float(trajectory(market, frozen).rewards[:, index].sum())

    def gain(deviator: PolicyLike) -> float:
        policies = [frozen] * market.n_agents
        policies[index] = as_policy(market, deviator)
        return float(trajectory(market, PolicyPerAgent(policies)).rewards[:, index].sum()) - payoff

    state = start(market, settings, training_seed(seed), frozen)
    untrained_gain = gain(state.learner.policy())
    learn(state, None, show_progress=progress)
    game = play_out(market, frozen)
    episodes = game.episodes()
    responses = [episode.market.best_response(episode.play) for episode in episodes]
    regrets = [best.gain[index] * episode.repeats for best, episode in zip(responses, episodes, strict=True)]
    is_exact = all(best.exact and not each.hindsight for best, each in zip(responses, episodes, strict=True))
    return Deviation(
        agent=index,
        payoff=payoff,
        trained_gain=gain(state.learner.policy()),
        untrained_gain=untrained_gain,
        replayed_gain=None if needs_draws(game, NeutralPolicy()) else gain(FixedPlay(responses[0].play)),
        open_loop_regret=float(np.mean(regrets)),
        forced=force_deviation(market, frozen, index),
        regret_is_exact=game.dynamics.regret_is_exact and is_exact,
    )


def deviation_table(market: Market, deviation: Deviation) -> Table:
    rows: list[list[Cell]] = [
        ["Payoff under the policy", deviation.payoff],
        ["Gain of the trained deviator", deviation.trained_gain],
        ["Gain of the untrained deviator", deviation.untrained_gain],
        ["Gain of the open-loop best response, replayed", deviation.replayed_gain],
        ["Lower bound on the gain against reacting rivals", deviation.gain_lower_bound],
        [
            "Open-loop regret" + ("" if deviation.regret_is_exact else " (not exact)"),
            deviation.open_loop_regret,
        ],
    ]
    return Table(
        f"Deviations of {market.agent_label(deviation.agent)}", ["", "money an episode"], rows, LOWER_BOUND
    )
