"""The stretch of a repeated game that a verdict is about, so that prices and gains describe the same play."""

import numpy as np

from drgym.envs.episodes import finished, started
from drgym.evaluation.draws import EPISODES_WHEN_RANDOM
from drgym.evaluation.exploitability.trials import Trials
from drgym.evaluation.metrics import Metrics, average, measure
from drgym.markets.hooks import SETTLED_ROUNDS

MOST_ROUNDS_SOLVED = 400
MOST_AGENT_ROUNDS = 2_000_000


def stretch_metrics(trials: Trials, seed: int, *, settled: bool) -> Metrics:
    """The mean over the rounds of an endless game: with their discount, or else over `SETTLED_ROUNDS`."""
    if settled:
        trials = trials.over(np.isin(range(SETTLED_ROUNDS.stop), SETTLED_ROUNDS) / len(SETTLED_ROUNDS))
    copies = EPISODES_WHEN_RANDOM if trials.is_drawn else 1
    actions = trials.play(trials.policy, copies, seed).actions[trials.weights > 0]
    rounds, places = np.unique(actions.reshape(-1, *actions.shape[2:]), axis=0, return_inverse=True)
    weights = np.bincount(places.ravel(), trials.weights[trials.weights > 0].repeat(copies)).astype(float)
    most = int(np.clip(MOST_AGENT_ROUNDS // (10 * trials.market.n_agents), 16, MOST_ROUNDS_SOLVED))
    if len(rounds) > most:
        # Evenly spaced quantiles of the weights stand for all rounds.
        picked = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(most) + 0.5) / most)
        picked, counts = np.unique(picked, return_counts=True)
        rounds, weights = rounds[picked], counts.astype(float)
    one_round = trials.market.repeated_for(1)
    assert one_round is not None
    game = finished(started(one_round, len(rounds), seed), lambda _: rounds)
    return average([measure(game.episode(env)) for env in range(len(rounds))], weights)
