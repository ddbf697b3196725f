"""One-hot codes for `sb3_ppo`. Saved policies name this class, so its arguments must stay."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

HEIGHT = 3.0
"""A code is active in few samples, so it must be larger than the inputs that all samples share."""


class OneHotCodes(BaseFeaturesExtractor):
    """The normalised observation, and a code for each of its columns in `levels`, such as the agent's index.

    The statistics of such a column must be those of `PinnedStatistics`. A value between two levels is
    shared between their codes, so a long horizon needs no code for each step.
    """

    rounds = False

    def __init__(self, observation_space: Box, levels: Mapping[int, int], rounds: bool = False) -> None:
        super().__init__(observation_space, observation_space.shape[0] + sum(levels.values()))
        self.levels, self.rounds = dict(levels), rounds

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        parts = [observations]
        for column, count in self.levels.items():
            # Undoes the normalisation of 0, 1, ..., count - 1.
            level = observations[:, column, None] * math.sqrt((count**2 - 1) / 12) + (count - 1) / 2
            if self.rounds:  # Otherwise float32 leaves traces in the neighbouring codes.
                level = level.round(decimals=3)
            parts.append(HEIGHT * (1 - (level - torch.arange(count)).abs()).clamp(min=0))
        return torch.cat(parts, dim=1)


class PinnedStatistics(RunningMeanStd):
    """Running statistics, except in the columns that have codes.

    For those, `spans` gives the first value, the last and the number of codes, and the statistics are those
    of so many evenly spaced values. Running ones would drift with the part of an episode last seen.
    """

    def __init__(self, size: int, spans: Mapping[int, tuple[float, float, int]]) -> None:
        super().__init__(shape=(size,))
        self.pinned = {column: np.linspace(*span) for column, span in spans.items()}
        self._pin()

    def update(self, arr: np.ndarray) -> None:
        super().update(arr)
        self._pin()

    def _pin(self) -> None:
        for column, values in self.pinned.items():
            self.mean[column], self.var[column] = values.mean(), values.var()

    def __reduce__(self) -> tuple[Any, ...]:
        """It is saved as SB3's own class, so that vecnormalize.pkl opens without drgym."""
        return RunningMeanStd, (), {"mean": self.mean, "var": self.var, "count": self.count}
