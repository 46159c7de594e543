"""A trained agent, whose neural network runs as compiled code without torch."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_agents.saved import layers
from katinv_gym import CompiledPolicy, InputError, Problem
from katinv_gym.model import network_of


class Agent(CompiledPolicy):
    """The deterministic policy that a training run ended with. `train` and `load_run` return one.

    Give it to `score` or `rollout`, or call `agent.predict(observation)`.

    Attributes:
        run: the run's record: problem, algorithm, settings, seed, versions and learning curve.
        label: its algorithm, and its warm start if it had one.
    """

    def __init__(self, problem: Problem, weights: Mapping[str, Any], run: dict[str, Any]) -> None:
        self.run = run
        self._weights, self._trained_params = weights, problem.params
        if run["algo"] == "cma":
            network, units = network_of(problem), int(run["network"]["units"])
            if units < 0 or np.shape(weights["weights"]) != (network.size(units),):
                raise ValueError("its problem does not fit the weights")
            super().__init__(problem, network.kernel, network.table(units, weights["weights"]))
        else:
            parameters = layers.parameters_of(problem, weights, run["network"])
            super().__init__(problem, layers.policy, parameters)
        if not np.isfinite(self.table).all():
            raise InputError("this agent's weights are not finite: its training diverged")

    def with_keywords(self, **keywords: Any) -> "Agent":
        """Return these weights in the network of a problem with other keywords.

        It suits a `cma` network whose inputs do not depend on those keywords.
        """
        moved = Agent(dataclasses.replace(self.problem, **keywords), self._weights, self.run)
        moved._trained_params = self._trained_params
        return moved

    def check_units(self, problem: Problem) -> None:
        """Accept a problem with other scales. The score then says what it was trained with."""

    @property
    def label(self) -> str:
        """The name of the agent in tables, such as "ppo"."""
        return label(self.run["algo"], self.run["warm_start"])

    def caveat_on(self, problem: Problem) -> str:
        """Return a note on the warm start, and on how `problem` differs from the one learned."""
        warm = f"warm-started from {self.run['warm_start']}" if self.run["warm_start"] else ""
        changed = [
            f"{name}={value}"
            for name, value in self._trained_params.items()
            if name != "horizon" and problem.params[name] != value
        ]
        other = f"trained with {', '.join(changed)}" if changed else ""
        return "; ".join(filter(None, (warm, other)))

    def __repr__(self) -> str:
        return f"<Agent {self.label} for {self.problem.env_id}>"


def label(algo: str, warm_start: str | None) -> str:
    """Return an agent's name in tables: its algorithm, and its warm start if it had one."""
    return f"{algo} (warm start: {warm_start})" if warm_start else algo
