"""What a market says about reacting to rivals, on which exact exploitability rests."""

import pickle

import numpy as np

from drgym.arrays import Array
from drgym.conformance.episodes import ROUGH_COPIES, in_training, rough
from drgym.conformance.trials import ROUNDING, money, nudges_for, playing, returns
from drgym.conformance.verdicts import require, require_close
from drgym.envs.episodes import finished, steps
from drgym.envs.game import Game
from drgym.errors import DrgymError
from drgym.markets.base import Market, Strategy

COPIES_UNDER_SHOCKS = 32
STANDARD_ERRORS = 5
OBSERVATION_ROUNDING = 1e-5


def declared_observations(market: Market) -> None:
    """Only `reactive_observations` depend on earlier actions, and `private_observations` on no rival's."""
    game, twin = in_training(market, ROUGH_COPIES), in_training(market, ROUGH_COPIES)
    dynamics, names = game.dynamics, game.dynamics.observation_names
    reactive, private = set(dynamics.reactive_observations), set(dynamics.private_observations)
    require(reactive <= set(names), "reactive_observations has a name that observation_names lacks")
    require(private <= reactive, "private_observations has a name that reactive_observations lacks")
    for actions, _ in steps(game, rough()):
        others = np.roll(actions, 1, axis=0)
        others[:, 0] = actions[:, 0]  # The first agent acts alike in both games, and its rivals do not.
        twin.step(others)
        if game.over:  # Nobody acts on the last observation.
            break
        differs = (np.abs(game.observe() - twin.observe()) > OBSERVATION_ROUNDING).any(axis=0)
        for name, moved in zip(names, differs.T, strict=True):
            require(
                name in reactive or not moved.any(),
                f"'{name}' depends on earlier actions, but is not in reactive_observations",
            )
            require(
                name not in private or not moved[0],
                f"'{name}' depends on rivals' actions, but is in private_observations",
            )


def strategies(market: Market) -> None:
    """Each pickles and keeps no memory. An equilibrium's earns its payoffs, and no nudge gains against it."""
    for name, make in market.strategies().items():
        try:
            strategy = make()
        except DrgymError:  # This scenario does not have it.
            continue
        _require_no_memory(market, name, strategy)
        if name in market.equilibria:
            _require_payoffs(market, name, strategy)
        if name == "feedback_nash":
            _require_no_gain(market, name, strategy)


def _require_no_memory(market: Market, name: str, strategy: Strategy) -> None:
    unused, rough_actions = pickle.dumps(strategy), rough()

    def ask_both(game: Game) -> Array:
        same = np.array_equal(strategy(game.dynamics), pickle.loads(unused)(game.dynamics))
        require(same, f"{name}: acts otherwise than a copy that saw no earlier step, so it keeps a memory")
        return rough_actions(game)

    finished(in_training(market, ROUGH_COPIES), ask_both)


def _require_payoffs(market: Market, name: str, strategy: Strategy) -> None:
    episode = finished(in_training(market), playing(strategy)).episode()
    solved, found = episode.market.solve(name), episode.market.outcome(episode.play)
    problem = f"{name}: its strategy does not earn the payoffs that are solved for"
    require_close(found.payoff, solved.payoff, ROUNDING * money(solved), problem)


def _require_no_gain(market: Market, name: str, strategy: Strategy) -> None:
    """Rivals answer the nudges. Under shocks a gain must stand out from the luck of the draws."""
    game, rng = in_training(market), np.random.default_rng(0)
    copies = COPIES_UNDER_SHOCKS if game.dynamics.has_shocks else 1
    usual = returns(in_training(market, copies), playing(strategy))
    rounding = ROUNDING * money(game.dynamics.episode_market(0).solve(name))
    for agent in {0, market.n_agents - 1}:
        for nudges in nudges_for(game, agent, rng):
            gains = (returns(in_training(market, copies), playing(strategy, nudges)) - usual)[:, agent]
            require(
                gains.mean() <= rounding + STANDARD_ERRORS * gains.std() / np.sqrt(copies),
                f"{name}: {market.agents[agent]} gains {gains.mean():.6g} by leaving its strategy",
            )


CHECKS = (declared_observations, strategies)
