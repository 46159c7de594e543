"""Many tables of one compiled policy on the same demand, for a search over tables."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.lanes.demand_stream import Demand, steps_in
from katinv_gym.lanes.lockstep import check_lanes, start
from katinv_gym.model.problem import Problem
from katinv_gym.simulation import driver

_BLOCK_VALUES = 2**16


class _Runner:
    def __init__(self, problem: Problem, table: Floats, opening: Floats) -> None:
        self._constants, self._table, lanes = problem.constants, table, len(opening)
        self._state, self._observations = start(problem, opening)
        self._actions = np.zeros((lanes, problem.action_size), np.float32)
        self._out = np.zeros((lanes, problem.column_count))
        self.totals = np.zeros((2, lanes, problem.column_count))  # The warm-up's, and the rest's.

    def play(self, drive: Callable[..., bool], segment: int, block: Floats) -> None:
        arrays = (self._state, block, self._observations, self._actions, self._out)
        if not drive(self._constants, self._table, *arrays, self.totals[segment]):
            self.totals[:] = np.nan


def simulate_candidates(
    problem: Problem,
    function: Callable[..., None],
    tables: Sequence[Floats],
    rng: np.random.Generator,
    size: tuple[int, int, int],
    pool: Executor | None = None,
) -> Floats:
    """Each table's totals over `size`: lanes, warm-up and steps. Demand is drawn only once.

    A table that gives an action which is not finite gets NaN.
    """
    lanes, *segments = size
    check_lanes(problem, "the candidates or the lanes", lanes * len(tables))
    drive = driver.bind(type(problem).step_kernel, function)
    demand = Demand(problem, rng, lanes)
    if segments[0] >= problem.scoring_window[0]:  # A shorter warm-up would not wear it off.
        demand.opening = problem.staggered(demand.opening, rng)
    runners = [_Runner(problem, table, demand.opening) for table in tables]
    longest = steps_in(problem, lanes, _BLOCK_VALUES)
    for segment, steps in enumerate(segments):
        for done in range(0, steps, longest):
            block = demand.block(min(longest, steps - done))
            play = partial(_Runner.play, drive=drive, segment=segment, block=block)
            list(pool.map(play, runners) if pool else map(play, runners))
    totals = np.array([runner.totals[1].sum(axis=0) for runner in runners])
    problem.settle(totals)
    return totals
