"""Simulates one policy with many parameter vectors on the same demand, for tuning."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.lanes.demand_stream import Demand, steps_in
from katinv_gym.lanes.lockstep import check_lanes, start
from katinv_gym.model.problem import Problem
from katinv_gym.simulation.driver import Driver

_BLOCK_VALUES = 2**16


class _Candidate:
    """The lanes of one parameter vector, with the totals of its warm-up and of the rest."""

    def __init__(self, driver: Driver, parameters: Floats, opening: Floats) -> None:
        self._driver, self._parameters = driver, parameters
        self._lanes = driver.arrays(*start(driver.problem, opening))
        self.totals = np.zeros((2, *self._lanes.out.shape))

    def play(self, segment: int, demand: Floats) -> None:
        """Play a block of demand, and add its output to one segment's totals."""
        if not self._driver.play(self._parameters, self._lanes, demand, self.totals[segment]):
            self.totals[:] = np.nan


def simulate_candidates(
    problem: Problem,
    function: Callable[..., None],
    candidates: Sequence[Floats],
    rng: np.random.Generator,
    size: tuple[int, int, int],
    pool: Executor | None = None,
) -> Floats:
    """Return the totals of a compiled policy, with a row for each of its candidate parameters.

    `size` is the number of lanes, of warm-up steps and of counted steps. Demand is drawn only once.
    A candidate that gives an action which is not finite gets NaN.
    """
    lanes, warmup, steps = size
    check_lanes(problem, "the candidates or the lanes", lanes * len(candidates))
    driver = Driver(problem, function)
    demand = Demand(problem, rng, lanes)
    if warmup >= problem.scoring_window[0]:  # A shorter warm-up would not wear it off.
        demand.opening = problem.staggered(demand.opening, rng)
    played = [_Candidate(driver, parameters, demand.opening) for parameters in candidates]
    longest = steps_in(problem, lanes, _BLOCK_VALUES)
    for segment, length in enumerate((warmup, steps)):
        for done in range(0, length, longest):
            block = demand.block(min(longest, length - done))
            play = partial(_Candidate.play, segment=segment, demand=block)
            list(pool.map(play, played) if pool else map(play, played))
    totals = np.array([candidate.totals[1].sum(axis=0) for candidate in played])
    problem.settle(totals)
    return totals
