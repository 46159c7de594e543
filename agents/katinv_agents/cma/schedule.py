"""A run of CMA-ES: a few short starts, and then the best of them on ever longer rollouts."""

from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from katinv_agents.cma.search import Search
from katinv_agents.saved.recorder import RunRecorder
from katinv_gym import Problem
from katinv_gym.reporting import progress

_CHECKPOINTS = 12
_VALIDATION_STEPS = 2_000_000
_STARTS_SHARE = 0.2
_AVERAGED_SHARE = 0.25


class _Run:
    def __init__(self, problem: Problem, record: Mapping[str, Any], pool: Executor | None) -> None:
        self._problem, self._record, self._settings = problem, record, record["settings"]
        self._pool, self.steps, self.number = pool, 0, 0
        self.search = Search(problem, self._settings, record["seed"], 0)

    def _generation(self, search: Search, length: int, averaging: bool = False) -> None:
        self.number += 1
        self.steps += search.generation(self.number, length, averaging, self._pool)

    def choose_a_start(self) -> None:
        """Whole units give flat stretches and several valleys, which one start may not leave."""
        count, shortest = self._settings["starts"], self._settings["first_length"]
        searches = [
            Search(self._problem, self._settings, self._record["seed"], k) for k in range(count)
        ]
        for done, search in enumerate(searches, 1):
            while self.steps < self._record["steps"] * _STARTS_SHARE * done / count:
                self._generation(search, shortest)
        self.number += 1
        means = [search.weights for search in searches]
        totals, taken = searches[0].totals(
            means, self.number, self._settings["last_length"], self._pool
        )
        self.steps += taken
        self.search = searches[int(searches[0].fitness(totals, adapt=False).argmin())]

    def go_on(self) -> None:
        """Rollouts grow slowly at first, while the candidates differ by more than the noise."""
        first, last = self._settings["first_length"], self._settings["last_length"]
        done = self.steps / self._record["steps"]
        begun = _STARTS_SHARE if self._settings["starts"] > 1 else 0.0
        grown = min(max(done - begun, 0.0) / (1 - _AVERAGED_SHARE - begun), 1.0)
        length = round(first + (last - first) * grown**2)
        self._generation(self.search, length, averaging=done >= 1 - _AVERAGED_SHARE)

    def state(self) -> dict[str, Any]:
        return self.search.state() | {"steps": self.steps, "number": self.number}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        self.steps, self.number = int(arrays["steps"]), int(arrays["number"])
        self.search.restore(arrays, self.number)


def run(problem: Problem, record: dict[str, Any], folder: Path, threads: int, log: Any) -> None:
    record["network"] = {"units": record["settings"]["units"]}
    validation_steps = min(_VALIDATION_STEPS, record["steps"] // 100)
    recorder = RunRecorder(problem, record, folder, log, validation_steps)
    # One thread for the linear algebra, whose rounding would otherwise depend on the cores.
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(threads) if threads > 1 else nullcontext() as pool,
    ):
        own = _Run(problem, record, pool)

        def validate() -> None:
            recorder.validate(own.steps, {"weights": own.search.weights}, own.state())

        if not recorder.resume(own.restore):
            validate()
        with progress.task("Training cma", record["steps"]) as advance:
            shown, interval = 0, record["steps"] / _CHECKPOINTS
            if own.steps == 0 and record["settings"]["starts"] > 1:
                own.choose_a_start()
            while own.steps < record["steps"]:
                own.go_on()
                advance(own.steps - shown)
                shown = own.steps
                if own.steps // interval > recorder.last_steps // interval:
                    validate()
        if recorder.last_steps < own.steps:
            validate()
    recorder.finish()
