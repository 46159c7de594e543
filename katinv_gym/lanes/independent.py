"""Lanes with episodes and generators of their own, for a vector env whose envs reset apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.lanes.demand_stream import generator
from katinv_gym.lanes.lockstep import Lanes, checked_actions
from katinv_gym.lanes.starts import Start


class IndependentLanes:
    """A lane keeps the demand that all share until it is reset by itself."""

    def __init__(self, shared: Lanes, observations: Singles) -> None:
        self._shared = shared
        self._own: dict[int, tuple[Lanes, np.random.Generator]] = {}
        self.observations = observations.copy()
        self.steps = np.full(shared.count, shared.steps)

    def reset(
        self,
        mask: Any,
        seeds: Sequence[int | None],
        parent: np.random.Generator,
        given: Start | None,
    ) -> None:
        """A lane with a seed plays the episodes of a single env with that seed."""
        assert self._shared.state is not None
        for lane in np.flatnonzero(mask).tolist():
            seed = seeds[lane]
            if seed is not None:
                self._own[lane] = Lanes(self._shared.problem, 1), generator(seed, "env")
            elif lane not in self._own:
                self._own[lane] = Lanes(self._shared.problem, 1), parent.spawn(1)[0]
            source, rng = self._own[lane]
            self.observations[lane] = source.begin(rng, given)[0]
            self._shared.state[lane] = source.state
        self.steps[mask] = given.steps if given else 0

    def switch(self, rng: np.random.Generator) -> None:
        for lane, (source, _) in self._own.items():
            self._own[lane] = source, rng.spawn(1)[0]
            source.switch(self._own[lane][1])

    def step(self, actions: Any, resting: Any) -> Floats:
        """Step all lanes but the `resting` ones, which have just been reset."""
        shared, problem = self._shared, self._shared.problem
        assert shared.state is not None
        checked = checked_actions(problem, actions, shared.count)
        demand = np.zeros((shared.count, problem.records_per_step * problem.classes))
        if len(self._own) < shared.count:
            demand[:] = shared.next_demand()
        for lane, (source, _) in self._own.items():
            if not resting[lane]:
                demand[lane] = source.next_demand()[0]
        kept = shared.state[resting], self.observations[resting]
        out = np.empty((shared.count, problem.column_count))
        type(problem).step_kernel(
            shared.constants, shared.state, checked, demand, self.observations, out
        )
        shared.state[resting], self.observations[resting] = kept
        out[resting] = 0.0
        self.steps += ~resting
        return out
