"""The policy's files: its arrays, which unlike a pickle are safe to open, and a model for SB3's `predict`.

Saved models name `SlotActions`, so its arguments must stay.
"""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from drgym.envs.game import action_box, observation_box
from drgym.errors import InputError
from drgym.markets.base import AGENT, TIME, Market
from drgym.training.learners.finite_difference.inputs import Inputs
from drgym.training.learners.finite_difference.plan import Marks, Plan
from drgym.training.learners.finite_difference.policy import SlotPolicy
from drgym.training.recipe import Recipe

WEIGHTS_FILE = "policy.npz"
VERSION = 2
"""Version 1 had neither centred inputs nor a plan."""


def saved(policy: SlotPolicy) -> bytes:
    inputs, file = policy.inputs, io.BytesIO()
    described = {"names": np.array(inputs.names, str), "centre": inputs.centre, "spread": inputs.spread}
    described["centred"] = np.array(policy.centred, str)
    if (plan := policy.plan) is not None:
        described |= {"plan": plan.actions} | {
            key: np.array(each) for key, each in plan.marks._asdict().items()
        }
    np.savez(file, format_version=VERSION, **described, **policy.weights)  # type: ignore[arg-type]
    return file.getvalue()


def unpacked(content: bytes, squash: str, agent: int | None) -> SlotPolicy:
    with np.load(io.BytesIO(content)) as file:
        arrays = dict(file)
    if arrays.pop("format_version") > VERSION:
        raise InputError("was written by a newer drgym; upgrade drgym to open it")
    inputs = Inputs(arrays.pop("names").tolist(), arrays.pop("centre"), arrays.pop("spread"))
    centred, plan = arrays.pop("centred", np.array([])).tolist(), None
    if "plan" in arrays:
        seat_names, of_seats, slot_names, of_slots = map(arrays.pop, Marks._fields)
        plan = Plan(arrays.pop("plan"), Marks(seat_names.tolist(), of_seats, slot_names.tolist(), of_slots))
    return SlotPolicy(inputs, arrays, squash, agent, centred, plan)


def load_slot_policy(folder: Path, recipe: Recipe) -> SlotPolicy:
    """The policy that a finished run learned."""
    path, agent = folder / WEIGHTS_FILE, recipe.agent if recipe.arrangement == "single" else None
    try:
        return unpacked(path.read_bytes(), recipe.squash, agent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path}: is missing or damaged; restore it, or train again") from None


class SlotActions(BaseFeaturesExtractor):
    """Its features are the policy's actions. It reads the agent and the slot from the observation."""

    is_the_policy = True

    def __init__(
        self, observation_space: Box, content: bytes, squash: str, names: Sequence[str], actions: int
    ) -> None:
        super().__init__(observation_space, actions)
        self.policy, self.names = unpacked(content, squash, None), list(names)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        policy, seen = self.policy, observations.detach().cpu().numpy()
        seats = self._index(seen, AGENT, policy.seats or 1, first=1)
        slots = self._index(seen, TIME, policy.slots, first=0)
        inputs = policy.inputs.among(self.names, seen)
        outputs = np.empty((len(seen), self.features_dim))
        for slot in np.unique(slots):
            rows = slots == slot
            outputs[rows] = policy.outputs(inputs[None, rows], slot, seats[rows])[0]
        actions = policy.actions(outputs)
        if (plan := policy.plan) is not None:
            seats = self._index(seen, AGENT, plan.actions.shape[1], first=1)
            slots = plan.slots(self.names, seen)
            is_own = (slots >= 0) & (plan.knows(self.names, seen, seats) | (policy.seats is not None))
            actions[is_own] = plan.actions[slots[is_own], seats[is_own]]
        return torch.as_tensor(actions).to(observations)

    def _index(self, seen: np.ndarray, name: str, count: int, first: int) -> np.ndarray:
        shown = seen[:, self.names.index(name)] if count > 1 else np.zeros(len(seen))
        return np.asarray((np.rint(shown * count) - first).clip(0, count - 1), np.intp)


def as_sb3_model(policy: SlotPolicy, market: Market) -> PPO | None:
    """None where the policy has weights for each agent, and an observation does not say whose it is."""
    dynamics = market.dynamics(1)
    names, actions = dynamics.observation_names, len(dynamics.action_names)
    if AGENT not in names and ((policy.seats or 1) > 1 or (policy.plan and market.n_agents > 1)):
        return None
    described = {"content": saved(policy), "squash": policy.squash, "names": names, "actions": actions}
    layout = {"net_arch": [], "features_extractor_class": SlotActions, "features_extractor_kwargs": described}
    model = PPO("MlpPolicy", None, policy_kwargs=layout, device="cpu", _init_setup_model=False)  # type: ignore[arg-type]
    model.observation_space, model.action_space = observation_box(len(names)), action_box(actions)
    model.n_envs = 1
    model._setup_model()
    model.policy.action_net.load_state_dict({"weight": torch.eye(actions), "bias": torch.zeros(actions)})
    return model
