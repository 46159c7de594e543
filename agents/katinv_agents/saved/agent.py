"""A trained policy: a small network that runs as compiled code, without torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_agents.saved import layers
from katinv_gym import CompiledPolicy, InputError, Problem
from katinv_gym.model import network_of


class Agent(CompiledPolicy):
    """The deterministic policy of a run, from `train` or `load_run`.

    Attributes:
        run: the run's record: problem, algorithm, settings, seed, versions and learning curve.
        label: its algorithm, and its warm start if it had one.
    """

    def __init__(self, problem: Problem, weights: Mapping[str, Any], run: dict[str, Any]) -> None:
        self.run = run
        if run["algo"] == "cma":
            network, units = network_of(problem), int(run["network"]["units"])
            if units < 0 or np.shape(weights["weights"]) != (network.size(units),):
                raise ValueError("its problem does not fit the weights")
            super().__init__(problem, network.kernel, network.table(units, weights["weights"]))
        else:
            sizes = problem.observation_size, problem.action_count or problem.action_size
            super().__init__(
                problem, layers.policy, layers.table_of(weights, run["network"], sizes)
            )
        if not np.isfinite(self.table).all():
            raise InputError("this agent's weights are not finite: its training diverged")

    def check_units(self, problem: Problem) -> None:
        """An agent may be tried on other scales. Its score says what it was trained with."""

    @property
    def label(self) -> str:
        return label(self.run["algo"], self.run["warm_start"])

    def caveat_on(self, problem: Problem) -> str:
        warm = f"warm-started from {self.run['warm_start']}" if self.run["warm_start"] else ""
        changed = [k for k, v in self.problem.params.items() if problem.params[k] != v]
        changed = [f"{k}={self.problem.params[k]}" for k in changed if k != "horizon"]
        other = f"trained with {', '.join(changed)}" if changed else ""
        return "; ".join(filter(None, (warm, other)))

    def __repr__(self) -> str:
        return f"<Agent {self.label} for {self.problem.env_id}>"


def label(algo: str, warm_start: str | None) -> str:
    return f"{algo} (warm start: {warm_start})" if warm_start else algo
