"""One home's best reply, in real time, to rivals whose offsets answer the temperatures and the last price.

The state is z = (θ, last price). Given the rivals' rules o₋ᵢ(t, z), home i chooses offsets u(t) to maximise
Σ λ·xᵢ − discomfort(θᵢ(t+1)), where λ clears the bids x = slope·(λ − offset). The rules are made affine
along a path, by central differences, and that linear-quadratic problem is solved by a Riccati recursion.
With affine rules and quadratic discomfort this is the optimum. Otherwise the step is repeated with a line
search, from several starts. That is the iterative linear-quadratic regulator, as in "Iterative Linear
Quadratic Optimization for Nonlinear Control" (arXiv:2207.06362).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.markets.aggregator_auction.rules.modes import RealTime

Offsets = Callable[[int, Array], Array]
"""From a minute and [copy, state] to the [copy, home] offsets of everyone's policies."""

DIVERGED = 1e100
ITERATIONS = 12
MOST_HOMES_FROM_CORNERS = 32
"""In a larger fleet one home hardly moves its rivals, and a climb from afar costs much and finds nothing."""
STEP_SIZES = np.array([1.0, 0.5, 0.15, 0.03])
DIFFERENCE = 3e-3
"""Of a state's scale: far above the rounding of float32 observations."""
DEVIATIONS_IN_RANGE = 6.0


@dataclass(frozen=True)
class Rule:
    """offset = level[t] + slope[t]·(z − centre[t]), within ±limit. Arrays are [minute, ...]."""

    level: Array
    slope: Array
    centre: Array
    limit: float

    def offset(self, minute: int, states: Array) -> Array:
        wanted = self.level[minute] + (states - self.centre[minute]) @ self.slope[minute]
        return np.asarray(wanted).clip(-self.limit, self.limit)


class Answer(NamedTuple):
    """`gain` is the expected gain over the home's own policy, if that is affine too and `is_optimal`."""

    rule: Rule
    is_concave: bool
    is_optimal: bool
    gain: float | None


class Paths(NamedTuple):
    """Noise-free plays, in each of which one home deviates."""

    home: np.ndarray
    """[path]"""
    states: Array
    """[minute + 1, path, state]"""
    offsets: Array
    """[minute, path, home]"""
    payoff: Array
    """[path], the deviator's."""

    def select(self, index: np.ndarray) -> "Paths":
        return Paths(self.home[index], self.states[:, index], self.offsets[:, index], self.payoff[index])

    @property
    def own(self) -> Array:
        return self.offsets[:, np.arange(len(self.home)), self.home]


class Step(NamedTuple):
    """The best change of offset is shift + slope·(change of state). Arrays are [minute, path, ...]."""

    shift: Array
    slope: Array
    curvature: Array
    """Minus the second derivative of the payoff to go in the offset, before any repair."""
    transition: Array
    """[..., state, state + 1]: the next state's change, from those of the state and the offset."""
    own_slope: Array
    """How the deviator's own policy answers the state."""


@dataclass(frozen=True)
class ReactingRivals:
    """`limit` is each home's largest offset, and `scale` a typical size of each entry of the state.

    With `see_own_only`, a rule reads no temperature but its own home's, so few differences are needed.
    """

    rules: RealTime
    policy: Offsets
    limit: Array
    scale: Array
    noise: Array
    see_own_only: bool

    def usual_offsets(self) -> Array:
        """[home, minute]: the policies' own play, without noise."""
        return self._play(np.zeros(1, int)).offsets[:, 0].T

    def optimal(self, homes: Sequence[int], own_is_affine: Sequence[bool]) -> list[Answer]:
        """Against affine rules with quadratic discomfort, with the state seen or no noise."""
        paths = self._play(np.array(homes))
        step = self._backward(paths, bounded=False)
        best = self._play(paths.home, paths.own + step.shift, step.slope, paths.states, bounded=False)
        # What the home's own rule loses against the best, at the states that the noise spreads it over.
        miss = step.slope - step.own_slope
        variance = np.einsum("tpi,tpij,tpj->tp", miss, self._covariances(step, step.own_slope), miss)
        gains = (step.curvature * (step.shift**2 + variance)).sum(axis=0) / 2
        spread = np.einsum("tpi,tpij,tpj->tp", step.slope, self._covariances(step, step.slope), step.slope)
        reach = abs(best.own) + DEVIATIONS_IN_RANGE * np.sqrt(spread.clip(0))
        is_concave = np.asarray((step.curvature > 0).all(axis=0))
        is_optimal = is_concave & (reach <= self.limit[paths.home]).all(axis=0)
        return [
            Answer(
                self._rule(best, step.slope, path),
                bool(is_concave[path]),
                bool(is_optimal[path]),
                float(gains[path]) if is_optimal[path] and own_is_affine[path] else None,
            )
            for path in range(len(homes))
        ]

    def searched(self, homes: Sequence[int], open_loop: Array, sees_state: bool) -> list[Rule]:
        """Local optima from the policy's path, the [home, minute] `open_loop` reply and the corners."""
        index = np.array(homes)
        own = self._play(index).own
        corner = np.broadcast_to(self.limit[index], own.shape)
        starts = [own, open_loop[index].T] + [corner, -corner] * (len(self.limit) <= MOST_HOMES_FROM_CORNERS)
        paths = self._climb(self._play(np.tile(index, len(starts)), np.concatenate(starts, axis=1)))
        best = paths.payoff.reshape(len(starts), -1).argmax(axis=0)
        paths = paths.select(best * len(index) + np.arange(len(index)))
        slope = np.zeros(paths.states[:-1].shape)
        if self.noise.any():
            step = self._backward(paths)
            slope = step.slope if sees_state else self._from_own_view(paths, step)
        return [self._rule(paths, slope, path) for path in range(len(index))]

    def _rule(self, paths: Paths, slope: Array, path: int) -> Rule:
        limit = float(self.limit[paths.home[path]])
        return Rule(paths.own[:, path], slope[:, path], paths.states[:-1, path], limit)

    def _climb(self, paths: Paths) -> Paths:
        active, sizes = np.arange(len(paths.home)), len(STEP_SIZES)
        for _ in range(ITERATIONS):
            now = paths.select(active)
            step, again = self._backward(now), np.tile(np.arange(len(active)), sizes)
            levels = now.own[:, again] + STEP_SIZES.repeat(len(active)) * step.shift[:, again]
            tried = self._play(now.home[again], levels, step.slope[:, again], now.states[:, again])
            tried = tried.select(
                tried.payoff.reshape(sizes, -1).argmax(axis=0) * len(active) + np.arange(len(active))
            )
            rise = tried.payoff - now.payoff
            better = rise > 0
            paths.states[:, active[better]] = tried.states[:, better]
            paths.offsets[:, active[better]] = tried.offsets[:, better]
            paths.payoff[active[better]] = tried.payoff[better]
            # A start is given up once it has converged, or is far too slow to catch its home's best.
            best = np.array([paths.payoff[paths.home == home].max() for home in tried.home])
            active = active[rise > np.maximum(1e-9 * abs(best), 1e-2 * (best - tried.payoff))]
            if not len(active):
                break
        return paths

    def _play(
        self,
        home: np.ndarray,
        levels: Array | None = None,
        slope: Array | None = None,
        centre: Array | None = None,
        *,
        bounded: bool = True,
    ) -> Paths:
        """The deviators follow their policies, or else levels + slope·(state − centre)."""
        homes, own = self.rules.homes, (np.arange(len(home)), home)
        count, minutes = homes.shape
        states = np.zeros((minutes + 1, len(home), count + 1))
        states[0, :, :-1] = homes.initial[:, 0]
        offsets, payoff = np.empty((minutes, len(home), count)), np.zeros(len(home))
        limit = self.limit[home] if bounded else np.inf
        for minute in range(minutes):
            state, offset = states[minute], offsets[minute]
            offset[:] = self.policy(minute, state)
            if levels is not None:
                answer = (
                    0
                    if slope is None or centre is None
                    else (slope[minute] * (state - centre[minute])).sum(-1)
                )
                offset[own] = (levels[minute] + answer).clip(-limit, limit)
            price = self.rules.price(offset, homes.setpoint[minute])
            power = self.rules.slope[:, 0] * (price[:, None] - offset)
            states[minute + 1, :, :-1] = homes.retention[:, 0] * state[:, :-1] + homes.gain[:, 0] * power
            states[minute + 1, :, -1] = price
            payoff += price * power[own]
        discomfort = homes.total_discomfort(states[1:, :, :-1].transpose(1, 2, 0))
        return Paths(home, states, offsets, payoff - discomfort[own])

    def _answers(self, minute: int, states: Array) -> Array:
        """[path, home, state]: each policy's derivative, taken over the size of the noise if any."""
        count = states.shape[1] - 1
        width = np.maximum(DIFFERENCE * self.scale, np.append(self.noise, 0))
        directions = np.diag(width)
        if self.see_own_only:
            directions = np.array([directions[:-1].sum(axis=0), directions[-1]])
        nudged = states[:, None, None] + np.array([directions, -directions])
        offsets = self.policy(minute, nudged.reshape(-1, count + 1)).reshape(*nudged.shape[:3], count)
        change = (offsets[:, 0] - offsets[:, 1]).transpose(0, 2, 1) / 2
        if self.see_own_only:
            change = np.concatenate([change[..., :1] * np.eye(count), change[..., 1:]], axis=-1)
        return np.asarray(change / width)

    def _backward(self, paths: Paths, *, bounded: bool = True) -> Step:
        """Rivals who react very steeply make the recursion diverge. Such a path takes no step."""
        with np.errstate(over="ignore", invalid="ignore"):
            step = self._riccati(paths, bounded=bounded)
        is_lost = ~(np.abs(np.dstack([step.shift, step.slope])) < DIVERGED).all(axis=(0, 2))
        step.shift[:, is_lost] = step.slope[:, is_lost] = step.curvature[:, is_lost] = 0.0
        return step

    def _riccati(self, paths: Paths, *, bounded: bool) -> Step:
        """The Riccati recursion, in the variables w = (state, the deviator's offset)."""
        homes, slope = self.rules.homes, self.rules.slope
        count, minutes = homes.shape
        own, size = (np.arange(len(paths.home)), paths.home), count + 1
        reached = paths.states[1:, :, :-1].transpose(1, 2, 0)
        marginal = homes.discomfort.marginal(reached)[own]
        bend = np.broadcast_to(homes.discomfort.guarded_curvature(reached, homes.scale), reached.shape)[own]
        gradient, hessian = np.zeros((len(paths.home), size)), np.zeros((len(paths.home), size, size))
        offsets, limit, steps = paths.own, self.limit[paths.home], []
        # A home's curvature in one minute alone, the least that a step is allowed to assume.
        share = slope[paths.home, 0] / slope.sum()
        least = slope[paths.home, 0] * share * (1 - share)
        for minute in reversed(range(minutes)):
            d_offset = np.zeros((len(paths.home), count, size + 1))
            d_offset[..., :-1] = self._answers(minute, paths.states[minute])
            own_slope = d_offset[own][:, :-1]
            d_offset[own] = np.eye(size + 1)[-1]
            d_price = (slope * d_offset).sum(axis=1) / slope.sum()
            d_power = slope * (d_price[:, None] - d_offset)
            d_next = np.concatenate([homes.gain * d_power, d_price[:, None]], axis=1)
            d_next[:, range(count), range(count)] += homes.retention[:, 0]
            gradient[own] -= marginal[:, minute]
            hessian[*own, paths.home] -= bend[:, minute]
            price = paths.states[minute + 1, :, -1:]
            power = slope[paths.home] * (price - offsets[minute][:, None])
            first = price * d_power[own] + power * d_price + (gradient[:, None] @ d_next)[:, 0]
            cross = d_price[:, :, None] * d_power[own][:, None]
            second = cross + cross.transpose(0, 2, 1) + d_next.transpose(0, 2, 1) @ hessian @ d_next
            curvature = -second[:, -1, -1]
            assumed = np.where(curvature > 0, np.maximum(curvature, least * bounded / 10), least - curvature)
            shift, answer = first[:, -1] / assumed, second[:, -1, :-1] / assumed[:, None]
            if bounded:
                inside = (offsets[minute] + shift).clip(-limit, limit) - offsets[minute]
                shift, answer = inside, answer * (abs(offsets[minute] + shift) < limit)[:, None]
            # The offset is replaced by shift + answer·state.
            mixed = second[:, -1, :-1]
            gradient = (
                first[:, :-1] + mixed * shift[:, None] + (first[:, -1] - assumed * shift)[:, None] * answer
            )
            half = (
                second[:, :-1, :-1] / 2
                + answer[:, :, None] * (mixed - assumed[:, None] / 2 * answer)[:, None]
            )
            hessian = half + half.transpose(0, 2, 1)
            kept = d_next if self.noise.any() else d_next[:, :0]
            steps.append((shift, answer, curvature, kept, own_slope))
        return Step(*(np.array(part[::-1]) for part in zip(*steps, strict=True)))

    def _covariances(self, step: Step, slope: Array) -> Array:
        """[minute, path, state, state], when the deviator answers the state with `slope`."""
        if not self.noise.any():
            return np.broadcast_to(0.0, (*slope.shape, slope.shape[-1]))
        covariances = np.zeros((*slope.shape, slope.shape[-1]))
        for minute in range(len(slope) - 1):
            covariances[minute + 1] = self._spread(
                step.transition[minute], slope[minute], covariances[minute]
            )
        return covariances

    def _spread(self, transition: Array, slope: Array, covariance: Array) -> Array:
        closed = transition[..., :-1] + transition[..., -1:] * slope[:, None]
        return np.asarray(
            closed @ covariance @ closed.transpose(0, 2, 1) + np.diag(np.append(self.noise**2, 0))
        )

    def _from_own_view(self, paths: Paths, step: Step) -> Array:
        """A home that sees only its temperature and the last price regresses the state on those."""
        size = step.slope.shape[-1]
        view = np.stack(
            [np.eye(size)[paths.home], np.broadcast_to(np.eye(size)[-1], step.slope.shape[1:])], 1
        )
        view = view / self.scale
        slope, covariance = np.zeros(step.slope.shape), np.zeros((len(paths.home), size, size))
        for minute in range(len(slope)):
            seen = covariance @ view.transpose(0, 2, 1)
            regression = seen @ np.linalg.pinv(view @ seen, rcond=1e-9, hermitian=True) @ view
            slope[minute] = (step.slope[minute][:, None] @ regression)[:, 0]
            covariance = self._spread(step.transition[minute], slope[minute], covariance)
        return slope
