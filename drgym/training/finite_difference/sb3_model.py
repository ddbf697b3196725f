"""The policy inside a Stable-Baselines3 model, for scripts that load a run's policy.zip and call `predict`.

Saved models name `SlotActions`, so its place and arguments must stay.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from drgym.envs.game import action_box, observation_box
from drgym.markets.base import Market
from drgym.training.finite_difference.policy import SlotPolicy
from drgym.training.finite_difference.storage import saved, unpacked

NO_NOISE = -20.0
"""The logarithm of a deviation that float32 actions cannot show, and whose square is still above zero."""


class SlotActions(BaseFeaturesExtractor):
    """Its features are the policy's actions. It reads the agent and the slot from the observation."""

    def __init__(
        self, observation_space: Box, content: bytes, squash: str, names: Sequence[str], actions: int
    ) -> None:
        super().__init__(observation_space, actions)
        self.policy, self.names = unpacked(content, squash, None), list(names)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        policy, seen = self.policy, observations.detach().cpu().numpy()
        seats = self._index(seen, "agent", policy.seats or 1, first=1)
        slots = self._index(seen, "time", policy.slots, first=0)
        inputs = policy.inputs.among(self.names, seen)
        outputs = np.empty((len(seen), self.features_dim))
        for slot in np.unique(slots):
            rows = slots == slot
            outputs[rows] = policy.outputs(inputs[None, rows], slot, seats[rows])[0]
        return torch.as_tensor(policy.actions(outputs)).to(observations)

    def _index(self, seen: np.ndarray, name: str, count: int, first: int) -> np.ndarray:
        shown = seen[:, self.names.index(name)] if count > 1 else np.zeros(len(seen))
        return np.asarray((np.rint(shown * count) - first).clip(0, count - 1), np.intp)


def as_sb3_model(policy: SlotPolicy, market: Market) -> PPO | None:
    """None where the policy has weights for each agent, and an observation does not say whose it is."""
    dynamics = market.dynamics(1)
    names, actions = dynamics.observation_names, len(dynamics.action_names)
    if (policy.seats or 1) > 1 and "agent" not in names:
        return None
    described = {"content": saved(policy), "squash": policy.squash, "names": names, "actions": actions}
    layout = {"net_arch": [], "features_extractor_class": SlotActions, "features_extractor_kwargs": described}
    model = PPO("MlpPolicy", None, policy_kwargs=layout, device="cpu", _init_setup_model=False)  # type: ignore[arg-type]
    model.observation_space, model.action_space = observation_box(len(names)), action_box(actions)
    model.n_envs = 1
    model._setup_model()
    model.policy.action_net.load_state_dict({"weight": torch.eye(actions), "bias": torch.zeros(actions)})
    without_noise(model)
    return model


def without_noise(model: Any) -> None:
    """The policy is deterministic, so `predict` must play it also where it is asked to sample."""
    model.policy.log_std.data.fill_(NO_NOISE)
