"""Training settings. No default depends on a scenario's units or on its equilibrium."""

from typing import Annotated, Literal

from pydantic import Field

from drgym.scenario.fields import Section

Count = Annotated[int, Field(ge=1, le=10**12)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(Section):
    """docs/training.md explains each setting. Each learner reads some, and may have a subclass with more."""

    learner: str = "ppo"
    arrangement: Literal["shared", "independent", "single"] = "shared"
    agent: Annotated[int, Field(ge=0)] = 0
    opponents: str = "nash"

    updates: Count = 400
    steps: Count | None = None
    samples: Count = 1024
    learning_rate: Positive = 3e-3
    final_learning_rate: Positive = 3e-5
    exploration: Positive = 0.15
    final_exploration: Positive = 0.02
    hidden: Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(max_length=8)] = [32, 32]  # noqa: RUF012
    reactive: bool = False
    gamma: Share = 1.0
    epochs: Count = 2

    turns: Count = 32
    credit: Literal["episode", "step", "critic"] = "episode"
    gae_lambda: Share = 0.95
    critic_fits_state: bool = True
    minibatches: Count = 1
    codes: bool = False
    squash: Literal["clip", "half_tanh", "log_tails"] = "clip"
    ignore: list[str] = []  # noqa: RUF012
    replays: Annotated[int, Field(ge=0, le=10**6)] = 0
    varied_days: Annotated[int, Field(ge=0, le=10**5)] = 0
    centred: list[str] = []  # noqa: RUF012
    refinements: Annotated[int, Field(ge=0, le=10**12)] = 0
    refiner: Literal["turns", "bids", "loads", "slots"] = "turns"

    exploration_decay: Positive = 1e-5
    patience: Count = 100_000

    centre_rewards: bool = False
    use_sde: bool = False

    revision: Literal[1, 2] = 2


def annealed(first: float, last: float, progress: float) -> float:
    """Geometric, so that each order of magnitude of precision gets the same number of updates."""
    return float(first * (last / first) ** progress)
