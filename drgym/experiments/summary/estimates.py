"""Estimates over a few seeds: the median and the interquartile mean, with percentile-bootstrap intervals.

They follow Agarwal et al. (2021), "Deep reinforcement learning at the edge of the statistical precipice".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
RESAMPLES = 9_999
_UNBOUNDED = 1e150
"""Stands for an unbounded regret, which must rank last without turning sums into NaN."""


@dataclass(frozen=True)
class Estimate:
    """A statistic and its 95% percentile-bootstrap interval, which one seed alone does not have."""

    value: float
    low: float | None
    high: float | None


def median(values: Sequence[float]) -> Estimate:
    return _estimate(values, np.median)


def interquartile_mean(values: Sequence[float]) -> Estimate:
    """The mean without the lowest and the highest quarter, each rounded down to whole seeds."""
    return _estimate(values, partial(stats.trim_mean, proportiontocut=0.25))


def _estimate(values: Sequence[float], statistic: Callable[..., Any]) -> Estimate:
    # Sorted, so that the order of the seeds does not matter.
    sample = np.sort(np.minimum(values, _UNBOUNDED))
    value = _restored(statistic(sample))
    if len(sample) == 1:
        return Estimate(value, None, None)
    interval = stats.bootstrap(
        (sample,),
        statistic,
        n_resamples=RESAMPLES,
        batch=max(1, 1_000_000 // len(sample)),
        vectorized=True,
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return Estimate(value, _restored(interval.low), _restored(interval.high))


def _restored(value: float) -> float:
    return math.inf if value > _UNBOUNDED * 1e-20 else float(value)
