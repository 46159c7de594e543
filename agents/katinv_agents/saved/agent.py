"""A trained policy: a small network that runs in NumPy, without torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_gym import Problem
from katinv_gym.checks import Singles
from katinv_gym.simulation import BatchPolicy

OBSERVATION_CLIP = 10.0


class Agent(BatchPolicy):
    """The deterministic policy of a run, from `train` or `load_run`.

    Attributes:
        run: the run's record: problem, algorithm, settings, seed, versions and learning curve.
        label: its algorithm, and its warm start if it had one.
    """

    def __init__(self, problem: Problem, weights: Mapping[str, Any], run: dict[str, Any]) -> None:
        super().__init__(problem)
        self.run = run
        self._centre, self._spread = (weights[k].astype(np.float32) for k in ("centre", "spread"))
        depth = sum(name.startswith("bias") for name in weights)
        self._layers = [
            (np.array(weights[f"matrix{k}"].T, np.float32, order="C"), weights[f"bias{k}"])
            for k in range(depth)
        ]
        self._tanh = run["network"]["activation"] == "tanh"
        self._output = run["network"]["output"]

    @property
    def sizes(self) -> tuple[int, int]:
        """The network's inputs and outputs."""
        return len(self._centre), len(self._layers[-1][1])

    @property
    def label(self) -> str:
        return label(self.run["algo"], self.run["warm_start"])

    def caveat_on(self, problem: Problem) -> str:
        warm = f"warm-started from {self.run['warm_start']}" if self.run["warm_start"] else ""
        changed = [k for k, v in self.problem.params.items() if problem.params[k] != v]
        changed = [f"{k}={self.problem.params[k]}" for k in changed if k != "horizon"]
        other = f"trained with {', '.join(changed)}" if changed else ""
        return "; ".join(filter(None, (warm, other)))

    def act(self, observations: Singles) -> Singles:
        values = (observations - self._centre) / self._spread
        np.clip(values, -OBSERVATION_CLIP, OBSERVATION_CLIP, out=values)
        for k, (matrix, bias) in enumerate(self._layers):
            if k:
                values = np.tanh(values, out=values) if self._tanh else np.maximum(values, 0)
            values = values @ matrix
            values += bias
        if self._output == "argmax":
            return values.argmax(axis=1, keepdims=True).astype(np.float32)
        return np.tanh(values) if self._output == "tanh" else values.clip(-1.0, 1.0)

    def __repr__(self) -> str:
        return f"<Agent {self.label} for {self.problem.env_id}>"


def label(algo: str, warm_start: str | None) -> str:
    return f"{algo} (warm start: {warm_start})" if warm_start else algo
