"""Tuning by simulation on common demand, which no score uses."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from katinv_baselines.catalogue import learned
from katinv_baselines.catalogue.baseline import BEST_KNOWN, OPTIMUM, Reference, UnavailableError
from katinv_baselines.catalogue.disk_cache import cached_on_disk
from katinv_baselines.catalogue.registry import make_baseline, usual_baselines
from katinv_baselines.results.statistics import ratio
from katinv_gym import Problem, Rollout, TooLargeError
from katinv_gym.reporting import progress
from katinv_gym.simulation import default_threads, simulate


def trial(policy: Any, problem: Problem, steps: float, stream: str = "tune") -> Rollout:
    """About `steps` steps. A problem with a wide observation, whose steps are slow, gets fewer."""
    window = problem.scoring_window
    steps /= max(problem.observation_size / 64, 1.0)
    lanes = max(round(steps / sum(window)), 2)
    return simulate(policy, problem, window, lanes, 0, stream, threads=default_threads())


def least_on_range(cost: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Where a smooth cost with a little noise is least, and about how much it is there."""
    found = {x: cost(x) for x in np.linspace(low, high, 6)}
    cell = (high - low) / 5
    for _ in range(2):
        best, cell = min(found, key=found.__getitem__), cell / 2
        found |= {x: cost(x) for x in (best - cell, best + cell) if low < x < high}
    best = min(found, key=found.__getitem__)
    near = sorted(found, key=lambda x: abs(x - best))[:5]
    parabola = np.polynomial.Polynomial.fit(near, [found[x] for x in near], 2)
    fine = np.linspace(max(best - 2 * cell, low), min(best + 2 * cell, high), 101)
    return float(fine[parabola(fine).argmin()]), float(parabola(fine).min())


def least_whole(cost: Callable[[int], float], start: int, low: int = 0, stride: int = 1) -> int:
    """A local minimum among whole numbers from `low` up, by strides that double and then halve."""
    known, best, growing = cache(cost), max(start, low), False
    while stride:
        sides: Iterable[int] = (best + stride, max(best - stride, low))
        better = next((x for x in sides if known(x) < known(best)), None)
        if better is None:
            stride, growing = stride // 2, False
        else:
            best, stride, growing = better, 2 * stride if growing else stride, True
    return best


def optimal_or_best_known(problem: Problem) -> Reference:
    """The baseline `optimal`, where it can be made."""
    try:
        cost = make_baseline("optimal", problem).exact_cost
    except (TooLargeError, UnavailableError):
        return best_known(problem)
    return Reference("optimal", OPTIMUM, "optimal", cost)


def best_known(problem: Problem) -> Reference:
    """The baseline that is cheapest on demand kept for this choice."""

    if learned.has_learned(problem):  # It is shipped only where it won on this demand.
        return Reference(learned.NAME, BEST_KNOWN, learned.NAME)

    def choose() -> dict[str, Any]:
        running, left_out = usual_baselines(problem)
        if not running:
            raise TooLargeError(f"no baseline can be made: {next(iter(left_out.values()))}")
        with progress.task("Choosing the reference"):
            for steps in (3e5, 1e6):
                costs = {n: trial(p, problem, steps, "select")["cost"] for n, p in running.items()}
                best = min(costs, key=lambda name: math.fsum(costs[name]))
                excess = {n: ratio(cost - costs[best], costs[best]) for n, cost in costs.items()}
                running = {
                    n: p
                    for n, p in running.items()
                    if excess[n].value <= 1.5 * excess[n].half_width
                }
                if len(running) == 1:
                    break
        return {"name": best}

    name = cached_on_disk(problem, "reference", choose)["name"]
    return Reference(name, BEST_KNOWN, name)
