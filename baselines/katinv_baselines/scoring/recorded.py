"""Scoring on one recorded history, where there are no replications."""

import math
from collections.abc import Mapping

import numpy as np

from katinv_baselines.results.statistics import lag_one_correlation, scored_cost
from katinv_gym import InputError, Problem, Rollout
from katinv_gym.demand import patterns_first
from katinv_gym.model import Fitting
from katinv_gym.reporting import progress
from katinv_gym.simulation import Player, simulate

_MOST_BATCHES = 20


def window(problem: Problem) -> tuple[int, int]:
    """Return the steps of the history that were fitted to, and those left to score on."""
    total = problem.episode_steps if problem.terminates else problem.recorded_steps
    if (steps := total - problem.fitted_steps) < 4:
        raise InputError(
            f"only {max(steps, 0)} steps of the recorded demand are left to score on, and an "
            "interval needs 4: give more history, or lower fit_fraction"
        )
    return problem.fitted_steps, steps


def in_batches(
    policies: Mapping[str, Player], problem: Problem, warmup: int, steps: int
) -> dict[str, Rollout]:
    """Play each policy once, and let stretches of the history stand for replications.

    This is the method of batch means.
    """
    count = min(math.isqrt(steps), _MOST_BATCHES)
    segments = [warmup, *np.diff(np.linspace(0, steps, count + 1).astype(int)).tolist()]
    with progress.task("Scoring", len(policies) * (warmup + steps)) as advance:
        totals = {}
        for name, policy in policies.items():
            run = simulate(policy, problem, segments, 1, 0, "score", progress=advance)
            totals[name] = run.segments[:, 0]
    while True:
        runs = {name: Rollout(problem, batches[None]) for name, batches in totals.items()}
        count = len(next(iter(totals.values())))
        if count < 10 or max(lag_one_correlation(scored_cost(r)) for r in runs.values()) < 0.2:
            return runs
        pairs = np.arange(0, count - 1, 2)  # Neighbours still depend on each other: join them.
        totals = {name: np.add.reduceat(batches, pairs) for name, batches in totals.items()}


def notes(problem: Problem) -> list[str]:
    """Return a score's notes on how the history was split, and on doubts about the fit."""
    records = len(problem.recorded_demand)
    earlier = int(problem.fit_fraction * records)
    split = (
        f"Parameters not given were fitted to the first {earlier:,} of {records:,} records, and "
        "the rest were scored."
        if earlier
        else f"All {records:,} records were scored, so anything fitted was fitted to them too."
    )
    assert isinstance(problem, Fitting)
    found = patterns_first(problem.doubts(), problem.recorded_demand, problem.continuous_time)
    doubts = [f"Warning: {doubt}." for doubt in found]
    return [split, "On recorded demand no policy is known to be optimal.", *doubts]
