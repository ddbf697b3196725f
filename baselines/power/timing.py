"""CPU seconds of a default verdict on every preset: `python -m baselines.power.timing`."""

import sys
import time
from itertools import pairwise

import numpy as np

import drgym
from drgym.registry import preset_names


class Network:
    """Two random layers of 64, which react to all that an agent sees."""

    def __init__(self, scenario: str) -> None:
        dynamics, rng = drgym.load(scenario).dynamics(1), np.random.default_rng(0)
        self.choices, self.is_indexed = dynamics.action_choices, bool(dynamics.observation_choices)
        sizes = len(dynamics.observation_names), 64, 64, len(dynamics.action_names)
        self.layers = [
            rng.normal(0, 0.7 / np.sqrt(rows), (rows, columns)) for rows, columns in pairwise(sizes)
        ]

    def act(self, seen: np.ndarray) -> np.ndarray:
        values = np.asarray(seen)[..., np.newaxis] / 20 if self.is_indexed else seen
        for layer in self.layers:
            values = np.tanh(values @ layer)
        return values / 2 if self.choices is None else ((values[..., 0] + 1) / 2 * self.choices).astype(int)

    def predict(self, observation: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        return self.act(observation), None


def main() -> None:
    print("scenario,model,function")
    for scenario in sys.argv[1:] or preset_names():
        network, seconds = Network(scenario), []
        for policy in (network, network.act):
            start = time.process_time()
            drgym.verdict(scenario, policy, progress=False)
            seconds.append(f"{time.process_time() - start:.1f}")
        print(scenario, *seconds, sep=",", flush=True)


if __name__ == "__main__":
    main()
