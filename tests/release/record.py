"""What a release does, as JSON: `python -m tests.release.record` adds what is not recorded yet.

A record is never rewritten. A change that cannot reproduce one needs a new version id.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import gymnasium
import numpy as np
import typer.main

import drgym
from drgym.registry import market_entry, preset_names

HERE = Path(__file__).parent
PLAYTHROUGHS = HERE / "playthroughs"
NAMES = HERE / "names.json"
MEAN_FIELD = "drgym/ApplianceSchedulingMeanField-v0"
STEPS_KEPT = 3
AGENTS_KEPT = 2
ENTRIES_KEPT = 12
PACKAGES = (
    "drgym",
    "drgym.conformance",
    "drgym.data",
    "drgym.experiments",
    "drgym.markets",
    "drgym.markets.aggregator_auction",
    "drgym.markets.appliance_scheduling",
    "drgym.markets.supply_function",
    "drgym.markets.thermostat_shaping",
    "drgym.training",
)
OFFERED_ELSEWHERE = (
    *(f"drgym:{name}" for name in ("RegretCallback", "deviate", "sb3_env", "sweep", "train")),
    *(f"drgym.exhibits:{name}" for name in ("Chart", "Curve", "Figure")),
    "drgym.cli:main",
    "drgym.envs.mean_field:MeanFieldEnv",
    "drgym.envs.multi_agent:MarketParallelEnv",
    "drgym.envs.multi_agent:aec_env",
    "drgym.envs.single_agent:MarketEnv",
    "drgym.envs.vector:MarketVectorEnv",
    "drgym.envs.vector:learner_vector_env",
    "drgym.experiments.cluster:ray_session",
    "drgym.markets.aggregator_auction.presets:fleet",
    "drgym.markets.appliance_scheduling.presets:synthetic_day",
    "drgym.markets.thermostat_shaping.presets:households",
    "drgym.markets.thermostat_shaping.presets:thermostats",
    "drgym.reports.drawing:draw",
    "drgym.training.features:MarketFeatures",
)


def digest(values):
    """A few entries, and a sum with unequal weights that any other entry would change."""
    flat = np.asarray(values, float).ravel()
    weights = 1.5 + np.sin(np.arange(flat.size))
    return [float(f"{value:.10g}") for value in (*flat[:ENTRIES_KEPT], flat @ weights)]


def some_actions(space, rng):
    if isinstance(space, gymnasium.spaces.Discrete):
        return int(rng.integers(space.n))
    return rng.uniform(-0.6, 0.6, space.shape).astype(space.dtype)


def playthrough(preset):
    """One episode of seeded actions: its first steps in detail, its totals, its scores and the prices."""
    env, rng = drgym.parallel_env(preset), np.random.default_rng(0)
    observations, _ = env.reset(seed=0)
    seen, rewards, infos = [list(observations.values())], [], []
    while env.agents:
        step = env.step({agent: some_actions(env.action_space(agent), rng) for agent in env.agents})
        seen.append(list(step[0].values()))
        rewards.append(list(step[1].values()))
        infos.append(list(step[4].values()))
    metrics = drgym.regret(env.market, env.play())
    drawn = metrics.episode.market
    # Under a fixed tariff the equilibrium's loads, and so its real-time prices, are a solver's tie-break.
    unique = ("optimum",) if "optimum" in drawn.equilibria else ("competitive", "nash")
    return {
        "id": market_entry(env.market.name).pettingzoo_id,
        "agents": env.possible_agents[:AGENTS_KEPT],
        "observation_names": list(env.observation_names),
        "action_names": list(env.action_names[:ENTRIES_KEPT]),
        "steps": len(rewards),
        "numbers": {
            "observations": digest(seen),
            "rewards": digest(rewards),
            **{f"observation {step}": digest(each[-1]) for step, each in enumerate(seen[:STEPS_KEPT])},
            **{f"reward {step}": digest(each) for step, each in enumerate(rewards[:STEPS_KEPT])},
            **{
                f"info {name}": digest([[row[name] for row in step] for step in infos])
                for name in infos[0][0]
            },
            "payoff": digest(metrics.payoff),
            "regret": digest(metrics.regret),
            **{f"{kind} price": digest(drgym.solve(drawn, kind).price) for kind in unique},
        },
    }


def single_agent_playthrough(env_id):
    env, rng = gymnasium.make(env_id), np.random.default_rng(0)
    seen, rewards, over = [env.reset(seed=0)[0]], [], False
    while not over:
        observation, reward, over, _, _ = env.step(some_actions(env.action_space, rng))
        seen.append(observation)
        rewards.append(reward)
    return {"steps": len(rewards), "numbers": {"observations": digest(seen), "rewards": digest(rewards)}}


def play(name):
    return single_agent_playthrough(name) if name.startswith("drgym/") else playthrough(name)


def games():
    markets = [name for name in preset_names() if "/" not in name]
    return [*preset_names(), *(market_entry(name).gymnasium_id for name in markets), MEAN_FIELD]


def record_path(name):
    return PLAYTHROUGHS / f"{name.replace('/', '.')}.json"


def parameters(function):
    """Each as "name" or "name=", and with "*" before it if it can only be given by name."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def members(cls):
    """The public names that drgym's own classes give it."""
    found = set(getattr(cls, "model_fields", ()))
    for base in cls.__mro__:
        if base.__module__.startswith("drgym"):
            found |= {*vars(base), *(each.name for each in _fields(base))}
    return sorted(name for name in found if not name.startswith(("_", "model_")))


def _fields(cls):
    return dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()


def describe(path):
    thing = resolve_name(path)
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if not inspect.isclass(thing) or not thing.__module__.startswith("drgym"):
        return {}
    functions = {name: getattr(thing, name, None) for name in ("__init__", *members(thing))}
    return {
        "members": members(thing),
        "methods": {name: parameters(each) for name, each in functions.items() if inspect.isfunction(each)},
    }


def flags():
    commands = typer.main.get_command(import_module("drgym.cli").app).commands
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in commands.items()
    }


def names():
    offered = [f"{package}:{name}" for package in PACKAGES for name in import_module(package).__all__]
    return {"python": {path: describe(path) for path in (*offered, *OFFERED_ELSEWHERE)}, "flags": flags()}


def write(path, document):
    """One line for each entry of each table."""
    lines = []
    for key, value in document.items():
        if isinstance(value, dict):
            rows = ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in value.items())
            lines.append(f" {json.dumps(key)}: {{\n{rows}\n }}")
        else:
            lines.append(f" {json.dumps(key)}: {json.dumps(value)}")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    PLAYTHROUGHS.mkdir(exist_ok=True)
    for name in games():
        if not record_path(name).exists():
            write(record_path(name), {"name": name, **play(name)})
    known = json.loads(NAMES.read_text(encoding="utf-8")) if NAMES.exists() else {}
    write(NAMES, {part: found | known.get(part, {}) for part, found in names().items()})


if __name__ == "__main__":
    main()
