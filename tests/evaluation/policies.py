"""Scenarios, and policies built to deserve a known result."""

import numpy as np

import drgym

THREE_RIVALS = {
    "market": "supply_function",
    "deficit": 3.0,
    "price_cap": 8.0,
    "customers": {"count": 3, "coefficient": 1.0},
    "environment": {"price_memory": 1, "rounds": 6},
}
GRID = [0.125 + step / 48 for step in range(10)]
ON_A_GRID = THREE_RIVALS | {"environment": THREE_RIVALS["environment"] | {"bid_grid": GRID}}
HOMES = {
    "market": "aggregator_auction",
    "mode": "real_time",
    "setpoint": [1.3, 0.9, 0.7, 1.2, 0.7, 1.3, 0.9, 1.2],
    "homes": {
        "leakage": [0.03, 0.05, 0.09],
        "gain": [0.4, 0.5, 0.3],
        "preferred": 72.0,
        "initial": [73.5, 73.4, 74.5],
    },
    "discomfort": {"kind": "power", "weight": 0.004, "exponent": 2.0},
}


def noisy_homes(observe="all"):
    return drgym.load(HOMES, {"homes": {"noise": 0.2}, "environment": {"observe": observe}})


def first_actions(market, policy):
    env = drgym.parallel_env(market)
    env.reset()
    return env.actions_for(policy)["customer_0"]


class Trigger:
    """The cartel's bid while the price holds at the cap, and the Nash bid once it has fallen."""

    def __init__(self, market):
        self.cartel, self.punishment = first_actions(market, "cartel"), first_actions(market, "nash")
        env = drgym.parallel_env(market)
        env.reset()
        self.column = env.observation_names.index("price_1")
        self.at_cap = env.step(env.actions_for("cartel"))[0]["customer_0"][self.column]

    def predict(self, observation, deterministic):
        seen = observation[:, [self.column]]
        return np.where((seen == 0) | (seen > self.at_cap - 1e-6), self.cartel, self.punishment), None


class Thermostat:
    """Asks a price that rises, and not in a straight line, with its temperature and the last price."""

    def __init__(self, market):
        names = drgym.parallel_env(market).observation_names
        self.columns = [names.index("temperature"), names.index("last_price")]

    def predict(self, observation, deterministic):
        return 0.3 * np.tanh(observation[:, self.columns] @ [[0.5], [0.2]]), None


def earned(scenario, policy, found, agent):
    """What the deviation gains in `drgym.evaluate`, which did not compute it."""
    draws = {"episodes": found.episodes, "seed": found.seed}
    usual, deviated = (drgym.evaluate(scenario, each, **draws) for each in (policy, found.deviation(agent)))
    return deviated.episode_return[agent] - usual.episode_return[agent]


def value(scenario, policies, discount=None, script=lambda step: None):
    """The first agent's return in a plain PettingZoo loop, where `script` may replace its action.

    With a discount it is per round, over enough rounds to stand for ever.
    """
    env = drgym.parallel_env(drgym.load(scenario, {"environment": {"rounds": 449}} if discount else None))
    seen, total, step = env.reset(seed=0)[0], 0.0, 0
    names = list(env.agents)
    while env.agents:
        actions = {name: policy(seen[name]) for name, policy in zip(names, policies, strict=True)}
        if script(step) is not None:
            actions[names[0]] = script(step)
        seen, rewards, *_ = env.step(actions)
        total += rewards[names[0]] * ((1 - discount) * discount**step if discount else 1)
        step += 1
    return total


class NashPlus:
    """The Nash actions, plus `react` of how far the last price is above its value on the Nash path."""

    def __init__(self, market, react):
        env = drgym.vector_env(market, 1)
        seen, actions, prices = env.reset(seed=0)[0], [], []
        self.columns = [env.observation_names.index(name) for name in ("time", "agent", "last_price")]
        for _ in range(market.dynamics(1).horizon):
            actions.append(env.actions_for("nash"))
            prices.append(seen[..., self.columns[2]])
            seen = env.step(actions[-1])[0]
        self.actions, self.prices, self.react = (
            np.concatenate(actions, dtype=float),
            np.concatenate(prices),
            react,
        )

    def predict(self, observation, deterministic=True):
        (time, agent, price), (steps, count) = observation[:, self.columns].T, self.prices.shape
        place = np.rint(time * steps).astype(int), np.rint(agent * count).astype(int) - 1
        return (self.actions[place] + self.react(price - self.prices[place])[:, None]).clip(-1, 1), None

    def for_one(self, observation):
        return self.predict(observation[None])[0][0]
