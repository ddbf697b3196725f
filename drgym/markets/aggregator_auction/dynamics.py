"""The two modes as games to step through."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from drgym.arrays import Array, Array32
from drgym.markets.aggregator_auction.actions import offset_map, price_scale, shading_map
from drgym.markets.aggregator_auction.recipes import IN_ROUNDS
from drgym.markets.aggregator_auction.rules.discomfort import Barrier
from drgym.markets.aggregator_auction.rules.homes import Homes
from drgym.markets.aggregator_auction.rules.modes import RealTime, Rounds
from drgym.markets.aggregator_auction.solver.feedback import Rule, feedback_nash
from drgym.markets.aggregator_auction.solver.pivotal import explain_pivotal, pivotal_homes
from drgym.markets.aggregator_auction.solver.reacting import real_time_replies
from drgym.markets.aggregator_auction.solver.rebidding import Deviator
from drgym.markets.base import Reply, Rivals
from drgym.markets.dynamics import OBSERVATION_LIMIT, Dynamics, Played, RulesDynamics, Step

OWN_PARAMETERS = ("agent", "initial", "leakage", "gain", "curvature")


class RoundsDynamics(RulesDynamics[Rounds]):
    """One step, in which every home declares its shading for the whole event."""

    horizon = 1
    recipe = IN_ROUNDS
    observation_names = (*OWN_PARAMETERS, "setpoint")

    def __init__(self, rules: Rounds, num_envs: int) -> None:
        super().__init__(rules, num_envs)
        homes = self._homes = rules.homes
        self.action_names = tuple(f"shading_{slot}" for slot in range(homes.shape[1]))
        self.regret_is_exact = homes.discomfort.is_quadratic
        self._auction = rules.auction
        self._map = shading_map(homes)
        self._observation = _observation_template(homes, len(self.observation_names))
        self._observation[..., -1] = _scaled_setpoint(homes).mean()
        self._shading = np.zeros((num_envs, *homes.shape))

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        """Nothing is drawn, and the one step overwrites all state."""

    def observe(self) -> Array32:
        return self._observation.repeat(self.num_envs, axis=0)

    def step(self, actions: Array) -> Step:
        shading = self._map.bids(actions)
        deviation, price = self._auction.clear(shading)
        self._shading = shading
        power = self._homes.power(deviation)
        reward = (price * power).sum(-1) - self._homes.total_discomfort(deviation)
        slots = power.shape[-1]
        return Step(reward, {"price": price.sum(-1) / slots, "quantity": power.sum(-1) / slots})

    def actions_for(self, plays: Array) -> Array:
        return self._map.actions(np.broadcast_to(self._homes.mirror(plays), self._shading.shape))

    def played(self, env: int) -> Played:
        return Played(self.rules, self._homes.mirror(self._shading[env].copy()))

    def best_replies(
        self, rivals: Rivals, agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        """Where rivals bid again, which regret does not allow for. Repeating the game changes nothing."""
        if self._homes.discomfort.is_quadratic or self.n_agents == 1:
            return None
        self.time = 0
        return self._replies_to_rebidding(self._map.bids(rivals.act(self)[0]), agents)

    def _replies_to_rebidding(self, shading: Array, agents: Sequence[int]) -> Iterator[Reply]:
        play, dispatch = self._homes.mirror(shading), self._auction.clear(shading)
        unit, limit = self._map.bids(np.array(0.5)), self._map.bids(np.array(1.0))
        pivotal = pivotal_homes(self.rules)
        for home in agents:
            deviator = Deviator(self.rules, play, dispatch, home)
            peaks = deviator.peaks()
            best = deviator.best_within(peaks, unit, limit)
            strategy = Shade(self._map.actions(best.shading).clip(-1, 1))
            if home in pivotal:
                note = (
                    f"The gain is unbounded: {explain_pivotal([home])}. "
                    f"Within the action box its deviation gains {best.gain:.4g}."
                )
                yield Reply(strategy, "a pivotal home", exact=True, gain=np.inf, notes=[note])
                continue
            beyond = deviator.best_of([row for row in peaks[:1] if (abs(row) > limit).any()]).gain
            notes = [f"With shading beyond the action box, home {home} would gain {beyond:.4g}."]
            yield Reply(strategy, "search against rivals who bid again", notes=notes * (beyond > best.gain))


@dataclass(frozen=True)
class Shade:
    """The strategy of taking these [slot] actions in rounds."""

    actions: Array

    def __call__(self, dynamics: Dynamics) -> Array:
        return np.tile(self.actions, (dynamics.num_envs, dynamics.n_agents, 1))


class RealTimeDynamics(RulesDynamics[RealTime]):
    """One auction a step. A home chooses its offset; the slope of its bid is fixed.

    Attributes:
        deviation: [env, home], the present temperatures.
        offsets: the map between actions and offsets.
    """

    observation_names: tuple[str, ...] = (*OWN_PARAMETERS, "setpoint", "time", "temperature", "last_price")
    reactive_observations: tuple[str, ...] = ("temperature", "last_price")
    action_names = ("offset",)
    info_names = ("price", "quantity", "deviation", "violation")

    def __init__(self, rules: RealTime, num_envs: int) -> None:
        super().__init__(rules, num_envs)
        homes = self._homes = rules.homes
        self.horizon = homes.shape[1]
        self.offsets = offset_map(rules)
        self.is_random = self.has_shocks = bool(homes.noise.any())
        self._shocks = np.zeros((num_envs, *homes.shape)) if self.is_random else None
        self.observes_all = rules.observes_all
        if self.observes_all:
            everyone = tuple(f"temperature_{home}" for home in range(self.n_agents))
            self.observation_names += everyone
            self.reactive_observations += everyone
        self._observation = _observation_template(homes, len(self.observation_names))
        self._clock = np.column_stack(
            [np.append(_scaled_setpoint(homes), 0), np.linspace(0, 1, self.horizon + 1)]
        ).astype(np.float32)
        self._degrees = _temperature_scale(homes)
        self._price_scale = price_scale(rules)
        # Homes lie along the last axis here, which keeps NumPy's inner loops long.
        self._slope, self._gain, self._retention = rules.slope[:, 0], homes.gain[:, 0], homes.retention[:, 0]
        self._direction = homes.direction[:, 0]
        self._running = homes.discomfort.in_slot(0).select(np.s_[:, 0])
        self._final = homes.discomfort.in_slot(self.horizon - 1).select(np.s_[:, 0])
        self._least = (self._running.least, self._final.least)
        self._restart()

    def _restart(self) -> None:
        self.deviation = self._homes.initial.T.repeat(self.num_envs, axis=0)
        self._price = np.zeros((self.num_envs, 1))
        self._played: list[Array] = []

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        self._restart()
        if self.is_random:
            self._shocks = self._homes.noise * rng.standard_normal((self.num_envs, *self._homes.shape))

    def observe(self) -> Array32:
        first, temperatures = len(OWN_PARAMETERS), _within_limit(self.deviation / self._degrees)
        # The clock is written once, and copied with the rest: columns of the whole batch are slow to fill.
        self._observation[..., first : first + 2] = self._clock[self.time]
        observation = self._observation.repeat(self.num_envs, axis=0)
        observation[..., first + 2] = temperatures
        observation[..., first + 3] = _within_limit(self._price / self._price_scale)
        if self.observes_all:
            observation[..., first + 4 :] = temperatures[:, None]
        return observation

    def step(self, actions: Array) -> Step:
        offsets = self.offsets.bids(actions[..., 0])
        price = self.rules.price(offsets, self._homes.setpoint[self.time])[:, None]
        # Arrays are reused, as a large batch spends more on fresh memory than on arithmetic.
        power = price - offsets
        power *= self._slope
        deviation, reward = self._retention * self.deviation, self._gain * power
        deviation += reward
        if self._shocks is not None:
            deviation += self._shocks[..., self.time]
        is_last = self.time == self.horizon - 1
        discomfort = self._final if is_last else self._running
        np.multiply(price, power, out=reward)
        reward -= discomfort.excess(deviation)
        if isinstance(discomfort, Barrier):
            reward -= self._least[is_last]
            violation = discomfort.violation(deviation)
        else:
            violation = np.zeros(price.shape)
        self.deviation, self._price = deviation, price.copy()
        self._played.append(offsets)
        info = {
            "price": price,
            "quantity": power,
            "deviation": deviation * self._direction,
            "violation": violation,
        }
        return Step(reward, info)

    def actions_for(self, plays: Array) -> Array:
        return self.offsets.actions(np.broadcast_to(plays[..., self.time], self.deviation.shape))[..., None]

    def played(self, env: int) -> Played:
        return Played(self.episode_rules(env), np.column_stack([offsets[env] for offsets in self._played]))

    def episode_rules(self, env: int) -> RealTime:
        return self.rules if self._shocks is None else self.rules.with_shocks(self._shocks[env].copy())

    @property
    def state(self) -> Array:
        """[env, homes + 1]: the deviations, then the last price."""
        return np.hstack([self.deviation, self._price])

    @property
    def state_scale(self) -> Array:
        """What observations divide each entry of `state` by."""
        return np.append(np.full(self.n_agents, self._degrees), self._price_scale)

    def placed(self, minute: int, states: Array) -> Self:
        """A game without shocks, with a copy in each of these `state`s before this minute."""
        placed = copy.copy(self)
        placed.num_envs, placed.time, placed._shocks, placed._played = len(states), minute, None, []
        placed.deviation, placed._price = states[:, :-1], states[:, -1:]
        return placed

    def best_replies(
        self, rivals: Rivals, agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        return real_time_replies(self, rivals, agents)

    def feedback_loss(self, actions: Array) -> Array:
        return feedback_nash(self.rules).loss(self.time, self.deviation, self.offsets.bids(actions[..., 0]))


@dataclass(frozen=True)
class Follow:
    """The strategy of following a rule in real time. It reads the game's state, not its observations."""

    rule: Rule

    def __call__(self, dynamics: Dynamics) -> Array:
        assert isinstance(dynamics, RealTimeDynamics)
        return dynamics.offsets.actions(self.rule.offsets(dynamics.time, dynamics.deviation))[..., None]


def _within_limit(values: Array) -> Array:
    """Overwrites `values`."""
    return np.minimum(np.maximum(values, -OBSERVATION_LIMIT, out=values), OBSERVATION_LIMIT, out=values)


def _temperature_scale(homes: Homes) -> float:
    return float(max(homes.scale, abs(homes.initial).mean(), abs(homes.typical_deviation).mean()))


def _scaled_setpoint(homes: Homes) -> Array:
    return np.asarray(homes.setpoint / (abs(homes.setpoint).max() or 1))


def _observation_template(homes: Homes, width: int) -> Array32:
    """[1, home, width] with OWN_PARAMETERS filled in. Positive ones are log ratios to the fleet's."""
    count = homes.shape[0]
    curvature = 1 / homes.flexibility(homes.typical_deviation)[:, :1]
    logs = np.log(np.hstack([homes.leakage, homes.gain, curvature]))
    own = [np.arange(1, count + 1) / count, homes.initial / _temperature_scale(homes), logs - logs.mean(0)]
    template = np.zeros((1, count, width), dtype=np.float32)
    template[0, :, : len(OWN_PARAMETERS)] = _within_limit(np.column_stack(own))
    return template
