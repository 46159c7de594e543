"""Long simulations that keep totals only, so memory does not grow with their length."""

import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError
from katinv_gym.lanes.feed import Demand, generator, steps_in
from katinv_gym.lanes.together import check_lanes, start
from katinv_gym.model.problem import Problem
from katinv_gym.model.registry import problem_of
from katinv_gym.reporting.progress import Advance
from katinv_gym.simulation import driver
from katinv_gym.simulation.players import Game, Player, player_of
from katinv_gym.simulation.policies import CompiledPolicy

# Lanes come in groups with a generator each, so the number of threads cannot change a result.
GROUP = 64
_PYTHON_GROUPS = 8
_BLOCK_VALUES = 2**17  # Large enough that threads seldom wait for the interpreter.
_CALL_VALUES = 2**20  # Bounds the time in one compiled call, which Ctrl-C must wait for.


def default_threads() -> int:
    """KATINV_THREADS, or the cores that we may use, up to 8."""
    if given := os.environ.get("KATINV_THREADS"):
        return checks.integer("KATINV_THREADS", int(given) if given.isdigit() else given, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


@dataclass(frozen=True, eq=False)
class Rollout:
    """Totals of a simulation. `rollout["cost"]` has one total a lane, for any key of `info`."""

    problem: Problem
    segments: Floats  # The totals of each stretch of steps: (segments, lanes, columns).

    def __getitem__(self, name: str) -> Floats:
        columns = self.problem.columns
        return self.segments.sum(axis=0)[:, columns[checks.choice("column", name, columns)]]

    @property
    def cost(self) -> float:
        """Total cost over total elapsed time."""
        return float(self["cost"].sum() / self["elapsed"].sum())


def rollout(
    policy: Any,
    env: Any,
    steps: int,
    *,
    lanes: int = 1,
    warmup: int = 0,
    seed: int = 0,
    threads: int = 1,
) -> Rollout:
    """Play `lanes` independent episodes of `warmup` uncounted and `steps` counted steps.

    A baseline or `CompiledPolicy` runs with no Python between steps, on up to `threads` threads.
    One lane meets the demand of `env.reset(seed=seed)`.
    """
    problem = problem_of(env)
    segments = [checks.integer("warmup", warmup), checks.integer("steps", steps, 1)]
    player = player_of(policy, env, problem)
    return simulate(player, problem, segments, lanes, seed, "env", threads=threads)


def simulate(
    policy: Any,
    problem: Problem,
    segments: Sequence[int],
    lanes: int,
    seed: int,
    stream: str,
    *,
    first_group: int = 0,
    threads: int = 1,
    progress: Advance = lambda steps: None,
) -> Rollout:
    """Totals for each of the `segments` of steps but the first, which is the warm-up."""
    lanes, threads = (
        check_lanes(problem, "lanes", lanes),
        checks.integer("threads", threads, 1, 1024),
    )
    if problem.terminates and sum(segments) > problem.episode_steps:
        raise InputError(f"this problem ends after {problem.episode_steps} steps")
    groups = [(first_group + at // GROUP, min(GROUP, lanes - at)) for at in range(0, lanes, GROUP)]
    player = policy if isinstance(policy, Player) else Player(policy)
    run = _Simulation(player, problem, segments, seed, stream, progress)
    if isinstance(player.policy, CompiledPolicy) and not player.stack:
        totals = run.compiled(groups, threads)
    else:
        batches = range(0, len(groups), _PYTHON_GROUPS)
        totals = [run.interpreted(groups[at : at + _PYTHON_GROUPS]) for at in batches]
    counted = np.concatenate(totals, axis=1)[1:]
    if stream != "env" and problem.recorded_demand is None:
        problem.settle(counted)
    return Rollout(problem, counted)


@dataclass
class _Simulation:
    player: Player
    problem: Problem
    segments: Sequence[int]
    seed: int
    stream: str
    progress: Advance

    def _demand(self, group: int, lanes: int) -> Demand:
        rng = generator(self.seed, self.stream, group)
        demand = Demand(self.problem, rng, lanes)
        if self.stream != "env" and self.problem.recorded_demand is None:
            demand.opening = self.problem.staggered(demand.opening, rng)
        return demand

    def _blocks(self) -> Iterator[tuple[int, int]]:
        """Each block's segment and length. They are the same for every policy and group."""
        longest = min(
            steps_in(self.problem, GROUP, _BLOCK_VALUES),
            max(_CALL_VALUES // (GROUP * self.problem.observation_size), 1),
        )
        for segment, steps in enumerate(self.segments):
            for done in range(0, steps, longest):
                yield segment, min(longest, steps - done)

    def _output(self, lanes: int) -> tuple[Floats, Floats]:
        shape = (lanes, self.problem.column_count)
        return np.zeros(shape), np.zeros((len(self.segments), *shape))

    def compiled(self, groups: list[tuple[int, int]], threads: int) -> list[Floats]:
        problem, policy = self.problem, self.player.policy
        policy.check_suits(problem)
        drive = driver.bind(type(problem).step_kernel, policy.function)
        abandoned = threading.Event()

        def play(group: tuple[int, int]) -> Floats:
            demand, lanes = self._demand(*group), group[1]
            state, observations = start(problem, demand.opening)
            actions = np.zeros((lanes, problem.action_size), np.float32)
            out, totals = self._output(lanes)
            for segment, steps in self._blocks():
                if abandoned.is_set():
                    break
                block = demand.block(steps)
                arrays = (state, block, observations, actions, out, totals[segment])
                if not drive(problem.constants, policy.table, *arrays):
                    raise InputError("the policy returned an action with NaN or infinity")
                self.progress(steps * lanes)
            return totals

        if threads == 1 or len(groups) == 1:
            return [play(group) for group in groups]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(play, groups))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)

    def interpreted(self, groups: list[tuple[int, int]]) -> Floats:
        demands = [self._demand(*group) for group in groups]
        state, observations = start(self.problem, np.concatenate([d.opening for d in demands]))
        game = Game(self.player, self.problem, state, observations, [self.seed, groups[0][0], 1])
        _, totals = self._output(len(state))
        for segment, steps in self._blocks():
            for row in np.concatenate([demand.block(steps) for demand in demands], axis=1):
                game.step(row)
                totals[segment] += game.out
            self.progress(steps * len(state))
        return totals
