"""Long simulations that keep totals only, so memory does not grow with their length."""

import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.lanes.demand_stream import Demand, generator, steps_in
from katinv_gym.lanes.lockstep import check_lanes, checked_actions
from katinv_gym.lanes.lockstep import start as first_state
from katinv_gym.lanes.starts import Start, given_start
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
    start: Any = None,
    first_action: Any = None,
) -> Rollout:
    """Play `lanes` independent episodes of `warmup` uncounted and `steps` counted steps.

    A baseline or `CompiledPolicy` runs with no Python between steps, on up to `threads` threads.
    One lane meets the demand of `env.reset(seed=seed)`.

    With `start`, an env or a state in real units, every lane goes on from that state as a fork
    would. With `first_action` too, the first step takes that action in place of the policy's.
    """
    problem = problem_of(env)
    segments = [checks.integer("warmup", warmup), checks.integer("steps", steps, 1)]
    player = player_of(policy, env, problem)
    if start is None:
        if first_action is not None:
            raise InputError("first_action needs start")
        return simulate(player, problem, segments, lanes, seed, "env", threads=threads)
    if player.stack:
        raise player.stack.refusal(
            "a state does not say what wrappers remember; give env.unwrapped"
        )
    action = None if first_action is None else checked_actions(problem, first_action, None)
    begin = _Begin(_start_of(start, problem), action)
    model = problem.as_model()
    return simulate(player, model, segments, lanes, seed, "plan", threads=threads, begin=begin)


class _Begin(NamedTuple):
    start: Start
    action: Singles | None


def _start_of(given: Any, problem: Problem) -> Start:
    env = getattr(given, "unwrapped", None)
    if env is None:
        return given_start(problem, given)
    if not hasattr(env, "present"):
        raise InputError("start takes a single env, or a state in real units")
    if not env.problem.same_as(problem):
        raise InputError("start is an env of another problem")
    return env.present()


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
    begin: _Begin | None = None,
) -> Rollout:
    """Totals for each of the `segments` of steps but the first, which is the warm-up."""
    lanes = check_lanes(problem, "lanes", lanes)
    threads = checks.integer("threads", threads, 1, 1024)
    left = problem.episode_steps - (begin.start.steps if begin else 0)
    if problem.terminates and sum(segments) > left:
        raise InputError(f"this problem ends after {left} steps")
    groups = [(first_group + at // GROUP, min(GROUP, lanes - at)) for at in range(0, lanes, GROUP)]
    player = policy if isinstance(policy, Player) else Player(policy)
    run = _Simulation(player, problem, segments, seed, stream, progress, begin)
    if isinstance(player.policy, CompiledPolicy) and not player.stack:
        totals = run.compiled(groups, threads)
    else:
        batches = range(0, len(groups), _PYTHON_GROUPS)
        totals = [run.interpreted(groups[at : at + _PYTHON_GROUPS]) for at in batches]
    counted = np.concatenate(totals, axis=1)[1:]
    if stream not in ("env", "plan") and problem.recorded_demand is None:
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
    begin: _Begin | None

    @property
    def _first_segment(self) -> int:
        return 0 if self.segments[0] else 1

    def _opened(self, group: int, lanes: int) -> tuple[Demand, Floats, Singles, Floats]:
        """A group's demand, state, observations and totals, after any first action."""
        problem, rng = self.problem, generator(self.seed, self.stream, group)
        totals = np.zeros((len(self.segments), lanes, problem.column_count))
        if self.begin is None:
            demand = Demand(problem, rng, lanes)
            if self.stream != "env" and problem.recorded_demand is None:
                demand.opening = problem.staggered(demand.opening, rng)
            return demand, *first_state(problem, demand.opening), totals
        state, observations = self.begin.start.repeated(lanes)
        demand = Demand.resumed(problem, rng, state, self.begin.start.steps)
        if self.begin.action is not None:
            arrays = (self.begin.action.repeat(lanes, axis=0), demand.block(1)[0], observations)
            type(problem).step_kernel(
                problem.constants, state, *arrays, totals[self._first_segment]
            )
        return demand, state, observations, totals

    def _blocks(self) -> Iterator[tuple[int, int]]:
        """Each block's segment and length. They are the same for every policy and group."""
        longest = min(
            steps_in(self.problem, GROUP, _BLOCK_VALUES),
            max(_CALL_VALUES // (GROUP * self.problem.observation_size), 1),
        )
        taken = self._first_segment if self.begin and self.begin.action is not None else None
        for segment, steps in enumerate(self.segments):
            for done in range(int(segment == taken), steps, longest):
                yield segment, min(longest, steps - done)

    def compiled(self, groups: list[tuple[int, int]], threads: int) -> list[Floats]:
        problem, policy = self.problem, self.player.policy
        policy.check_suits(problem)
        drive = driver.bind(type(problem).step_kernel, policy.function)
        abandoned = threading.Event()

        def play(group: tuple[int, int]) -> Floats:
            demand, state, observations, totals = self._opened(*group)
            lanes = len(state)
            actions = np.zeros((lanes, problem.action_size), np.float32)
            out = np.zeros((lanes, problem.column_count))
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
        demands, states, shown, each_totals = zip(*(self._opened(*g) for g in groups), strict=True)
        state, observations = np.concatenate(states), np.concatenate(shown)
        game = Game(self.player, self.problem, state, observations, [self.seed, groups[0][0], 1])
        totals = np.concatenate(each_totals, axis=1)
        for segment, steps in self._blocks():
            for row in np.concatenate([demand.block(steps) for demand in demands], axis=1):
                game.step(row)
                totals[segment] += game.out
            self.progress(steps * len(state))
        return totals
