"""The networks' input. Saved policies name this class, so its arguments must stay."""

from collections.abc import Sequence

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from drgym.markets.base import AGENT, TIME

EMBEDDING_SIZE = 16
MOST_PAIRS = 50_000
AGENT_GAIN = 0.3
PAIR_GAIN = 10.0
"""Each pair's code has few weights, so it must move faster than the layers that all pairs share."""


class MarketFeatures(BaseFeaturesExtractor):
    """The observation without its `ignored` entries, and a learned code for the agent and the slot.

    Equilibria differ sharply between agents and between neighbouring slots, which a small network
    fits slowly from one raw number each.
    """

    def __init__(
        self,
        observation_space: Box,
        names: Sequence[str],
        ignored: Sequence[str],
        n_agents: int,
        horizon: int,
    ) -> None:
        self.kept = [index for index, name in enumerate(names) if name not in ignored]
        super().__init__(observation_space, len(self.kept) + EMBEDDING_SIZE)
        self.agent_column = names.index(AGENT) if AGENT in names else None
        self.time_column = names.index(TIME) if TIME in names else None
        self.n_agents, self.horizon = n_agents, horizon
        self.slots = 1 if self.time_column is None or n_agents * horizon > MOST_PAIRS else horizon
        self.agent_code = nn.Embedding(n_agents, EMBEDDING_SIZE)
        self.pair_code = nn.Embedding(n_agents * self.slots, EMBEDDING_SIZE)
        nn.init.zeros_(self.pair_code.weight)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        agent = slot = torch.zeros(len(observations), dtype=torch.long)
        if self.agent_column is not None:
            agent = (
                (observations[:, self.agent_column] * self.n_agents - 0.5).long().clamp(0, self.n_agents - 1)
            )
        if self.time_column is not None:
            slot = (observations[:, self.time_column] * self.horizon + 0.5).long().clamp(0, self.slots - 1)
        code = self.agent_code(agent) * AGENT_GAIN + self.pair_code(agent * self.slots + slot) * PAIR_GAIN
        return torch.cat([observations[:, self.kept], code], dim=1)
