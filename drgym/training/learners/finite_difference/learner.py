"""One update: measure slopes, step the weights along them, and keep the weights' running mean."""

import fnmatch
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array32
from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike
from drgym.errors import InputError
from drgym.markets.base import TIME, Market
from drgym.markets.hooks import DrawsDays, VariesDays
from drgym.scenario.fields import suggest
from drgym.training.learners.base import SCHEDULE_KEYS, Learner, require_continuous, seat_policies
from drgym.training.learners.finite_difference.ascent import (
    Moments,
    network_steps,
    new_network,
    new_table,
    table_steps,
)
from drgym.training.learners.finite_difference.critic import Critic
from drgym.training.learners.finite_difference.defaults import (
    MOST_CRITIC_OUTPUTS,
    can_vary_days,
    difference_defaults,
)
from drgym.training.learners.finite_difference.inputs import Inputs, choose_inputs, trial_observations
from drgym.training.learners.finite_difference.pairs import PairedGames
from drgym.training.learners.finite_difference.plan import Marks
from drgym.training.learners.finite_difference.policy import SQUASHES, Slopes, SlotPolicy
from drgym.training.learners.finite_difference.probes import Prober
from drgym.training.learners.finite_difference.replays import Replayer
from drgym.training.learners.finite_difference.storage import (
    WEIGHTS_FILE,
    as_sb3_model,
    load_slot_policy,
    saved,
)
from drgym.training.recipe import Recipe, annealed
from drgym.training.saved_models import saved_model
from drgym.training.stored import SB3_POLICY

WARM_UP = 10
LEAST_UPDATES = 400
"""Under a budget of `steps`, updates are made smaller until there are this many."""
OUTLIER = 30.0
AVERAGING = 12
"""The policy is a mean of the weights over about the last 1 / AVERAGING of the updates."""


class FiniteDifferenceLearner(Learner):
    """With `hidden` layers it trains one network for all agents, and without them a table for each."""

    remembered: ClassVar[tuple[str, ...]] = (
        "rng",
        "weights",
        "mean_weights",
        "moments",
        "slope_scale",
        "count",
    )
    reads: ClassVar[tuple[str, ...]] = (
        *SCHEDULE_KEYS,
        *(
            "samples",
            "hidden",
            "reactive",
            "turns",
            "credit",
            "codes",
            "squash",
            "ignore",
            "centred",
            "replays",
            "varied_days",
        ),
    )
    file_names, short_sighted, scorings = (WEIGHTS_FILE, SB3_POLICY), ("step",), 10

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        _check(market, recipe)
        self.rng = np.random.default_rng([seed, 2])
        dynamics = market.dynamics(1)
        self.is_drawn = dynamics.is_random or (recipe.arrangement == "single" and opponents.is_random)
        trial = self.new_game(max(2, min(64, 2048 // market.n_agents)) if dynamics.is_random else 2)
        seen = trial_observations(trial, self.rng)
        self.steps_before = trial.num_envs * market.n_agents * dynamics.horizon
        ignored = [
            name for each in recipe.ignore for name in fnmatch.filter(dynamics.observation_names, each)
        ]
        ignored += () if recipe.reactive else dynamics.reactive_observations
        inputs = choose_inputs(trial, seen, ignored, for_tables=not recipe.hidden)

        slots = dynamics.horizon if TIME in set(dynamics.observation_names) - set(ignored) else 1
        seats, actions, width = trial.n_seats, trial.action_size, len(inputs.names)
        self.actions = actions
        if recipe.hidden:
            self.weights = new_network(
                [width, *recipe.hidden], slots, actions, seats * recipe.codes, self.rng
            )
        else:
            self.weights = new_table(slots, seats, width, actions)
        self.mean_weights = dict(self.weights)
        self.moments: dict[str, Moments] = {}
        self.slope_scale, self.count = 0.0, 0
        agent = recipe.agent if recipe.arrangement == "single" else None
        centred = [name for name in recipe.centred if name in inputs.names and self.fits_any_fleet(recipe)]
        self.untrained = SlotPolicy(inputs, self.weights.copy(), recipe.squash, agent, centred)
        self.trial_inputs = inputs.of(trial, seen[:, 0])
        self.marks = Marks.of(dynamics.observation_names, seen[:, 0], inputs.names)

        self.meter = self._replayer() if recipe.replays else self._paired_meter(trial, inputs, seen)

    @classmethod
    def defaults(cls, market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
        return difference_defaults(market, given)

    @classmethod
    def idle_keys(cls, market: Market, recipe: Recipe) -> dict[str, str]:
        idle = {} if recipe.hidden else {"codes": "without hidden layers"}
        idle |= {} if cls.fits_any_fleet(recipe) else {"centred": "unless one network plays any fleet"}
        if recipe.replays:
            return idle | dict.fromkeys(("turns", "credit"), "unless replays is 0")
        return idle | ({"turns": "with a critic"} if recipe.credit == "critic" else {})

    @property
    def updates(self) -> int:
        steps = self.recipe.steps
        return (
            self.recipe.updates
            if steps is None
            else max(1, (steps - self.steps_before) // self.steps_per_update)
        )

    def update(self, progress: float) -> dict[str, float]:
        recipe, policy = self.recipe, replace(self.untrained, weights=self.weights)
        size = annealed(recipe.exploration, recipe.final_exploration, progress)
        slopes = self._scaled(self.meter.measure(policy, size, self.rng, self.count))
        self.count += 1
        # The rate stays high for long, as flat directions need the distance, and falls for the precision.
        rate = annealed(recipe.learning_rate, recipe.final_learning_rate, progress**2) * min(
            1, self.count / WARM_UP
        )
        if recipe.hidden:
            steps = network_steps(policy, slopes, self.moments, is_drawn=self.is_drawn)
        else:
            steps = table_steps(policy, slopes, self.moments)
        self.weights = {name: each + rate * steps[name] for name, each in self.weights.items()}
        share = (AVERAGING + 1) / (AVERAGING + self.count)
        self.mean_weights = {
            name: each + share * (self.weights[name] - each) for name, each in self.mean_weights.items()
        }
        return {"train/learning_rate": rate, "train/slope": self.slope_scale}

    def policy(self) -> PolicyLike:
        return seat_policies(self.market, self.recipe, [self._learned()], self.opponents)

    def files(self) -> dict[str, bytes]:
        model = as_sb3_model(self._learned(), self.market)
        return {WEIGHTS_FILE: saved(self._learned())} | ({SB3_POLICY: saved_model(model)} if model else {})

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        return seat_policies(market, recipe, [load_slot_policy(folder, recipe)], opponents)

    @classmethod
    def fits_any_fleet(cls, recipe: Recipe) -> bool:
        return bool(recipe.hidden) and not recipe.codes and recipe.arrangement != "single"

    def _learned(self) -> SlotPolicy:
        return replace(self.untrained, weights=self.mean_weights)

    def _replayer(self) -> Replayer:
        recipe, market = self.recipe, self.market
        episode = market.n_agents * market.dynamics(1).horizon
        days = self._affordable(recipe.samples, (1 + recipe.replays) * episode)
        probes = self._affordable(recipe.replays, days * episode)
        self.steps_per_update = days * (1 + probes) * episode
        if recipe.varied_days and isinstance(market, VariesDays):
            market = market.with_varied_days(recipe.varied_days, self.rng)
        return Replayer(partial(Game, market), days, probes, synthetic=bool(recipe.varied_days))

    def _paired_meter(self, trial: Game, inputs: Inputs, seen: Array32) -> Prober | Critic:
        recipe, dynamics, each_step = self.recipe, trial.dynamics, self.recipe.credit == "step"
        turns = trial.n_seats if trial.n_seats <= recipe.turns and recipe.credit != "critic" else 1
        one_each = 2 * turns * dynamics.n_agents * dynamics.horizon
        samples = math.ceil(recipe.samples / dynamics.horizon) if each_step else recipe.samples
        samples = samples if recipe.credit == "critic" else self._affordable(samples, one_each)
        self.steps_per_update = samples * one_each
        games = PairedGames(self.new_game, turns * samples, is_drawn=self.is_drawn)
        if recipe.credit == "critic":
            return Critic(games)
        reacts = not set(dynamics.reactive_observations).isdisjoint(inputs.names)
        fixed = None if reacts or dynamics.is_random else inputs.of(trial, seen[:, :1])
        return Prober(games, turns, fixed, reacts=reacts, each_step=each_step)

    def _affordable(self, wanted: int, steps_each: int) -> int:
        budget = self.recipe.steps
        return wanted if budget is None else max(1, min(wanted, budget // (LEAST_UPDATES * steps_each)))

    def _scaled(self, slopes: Slopes) -> Slopes:
        """Of about unit size whatever the money, and zero where they push an output on past its limit."""
        is_idle = (np.abs(slopes.output) > SQUASHES[self.recipe.squash].limit) & (
            slopes.slope * slopes.output > 0
        )
        slope = np.where(is_idle, 0.0, slopes.slope)
        size = float(np.abs(slope).mean())
        self.slope_scale += (size - self.slope_scale) * (0.1 if self.slope_scale else 1.0)
        bound = OUTLIER * self.actions
        return slopes._replace(slope=(slope / (self.slope_scale or 1.0)).clip(-bound, bound))


def _check(market: Market, recipe: Recipe) -> None:
    require_continuous(market, recipe)
    dynamics = market.dynamics(1)
    for name in recipe.ignore:
        if not fnmatch.filter(dynamics.observation_names, name):
            raise InputError(
                f"recipe: ignore: no observation '{name}'; {suggest(name, dynamics.observation_names)}"
            )
    for name in recipe.centred:
        if name not in (fixed := set(dynamics.observation_names) - set(dynamics.reactive_observations)):
            raise InputError(f"recipe: centred: no parameter '{name}'; {suggest(name, sorted(fixed))}")
    if recipe.arrangement == "independent" and recipe.hidden:
        raise InputError("recipe: arrangement: finite_difference learns independently only with hidden = []")
    if recipe.reactive and dynamics.reactive_observations and not recipe.hidden and recipe.credit != "critic":
        raise InputError(
            "recipe: reactive: a table of reacting rules can be fitted only by the critic, under noise; "
            "give hidden layers and one shared policy, or choose the learner ppo"
        )
    if recipe.credit == "critic":
        outputs = len(dynamics.action_names) * (1 if recipe.arrangement == "single" else market.n_agents)
        if not (dynamics.has_shocks and recipe.reactive) or outputs > MOST_CRITIC_OUTPUTS:
            raise InputError(
                "recipe: credit: finite_difference has a critic only for a reactive policy in a game with "
                f"shocks and at most {MOST_CRITIC_OUTPUTS} agents; choose 'episode'"
            )
    if recipe.replays and (not isinstance(dynamics, DrawsDays) or recipe.arrangement == "single"):
        raise InputError("recipe: replays: need a game that can replay a day, where all agents learn; give 0")
    if recipe.varied_days and not (recipe.replays and can_vary_days(market)):
        raise InputError("recipe: varied_days: need a scenario with [days], and replays; give 0")
