"""Policies that order up to the relaxed problem's level, and differ in how they ration."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_baselines.catalogue.baseline import Baseline, UnavailableError
from katinv_baselines.catalogue.disk_cache import cached_on_disk
from katinv_baselines.problems.multi_class import relaxed
from katinv_baselines.solvers.tuning import trial
from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import action_of_amount, action_of_share, kernel
from katinv_gym.problems.multi_class import (
    ORDER,
    RELEASE,
    SEEN_OWED,
    SEEN_POSITION,
    SEEN_STOCK,
    WEIGHTS,
    MultiClass,
)
from katinv_gym.reporting import progress

# The table has the problem's `units`, with the rule first, and then a row a period: the level
# and, for each class, its weight or the next class to serve.
_RULE, _STOCK_UNIT, _USUAL, _MOST, _LEAD_TIME, _PERIODS, _CLASS_UNITS = range(7)
_WEIGHTED, _PRIORITY, _PROPORTIONAL = range(3)
_ROUNDS = 30
# Errors in a backorder rate, as shares of its default tolerance.
_CLOSE_ENOUGH = 0.02
_MET = 0.1


@kernel
def _act(table: Floats, obs: Singles, actions: Singles) -> None:
    classes, unit, periods = actions.shape[1] - WEIGHTS, table[_STOCK_UNIT], table[_PERIODS]
    for lane in range(len(obs)):
        period = max(min(round(obs[lane, obs.shape[1] - 1] * periods), int(periods) - 1), 0)
        row = table[_CLASS_UNITS + classes + period * (1 + classes) :]
        position = (obs[lane, SEEN_POSITION] + table[_LEAD_TIME]) * unit
        actions[lane, ORDER] = action_of_amount(row[0] - position, table[_USUAL], table[_MOST])
        actions[lane, RELEASE] = 0.5
        weights, stock, largest = actions[lane, WEIGHTS:], obs[lane, SEEN_STOCK] * unit, 1e-30
        for k in range(classes):
            j = int(row[1 + k]) if table[_RULE] == _PRIORITY else k
            owed = obs[lane, SEEN_OWED + j] * table[_CLASS_UNITS + j]
            if table[_RULE] == _PRIORITY:
                weights[j], stock = max(owed - stock, 0.0), max(stock - owed, 0.0)
            else:
                weights[j] = row[1 + j] if table[_RULE] == _WEIGHTED else owed
            largest = max(largest, weights[j])
        for j in range(classes):
            weights[j] = action_of_share(weights[j] / largest)


def _policy(
    problem: MultiClass, rule: int, by_class: Floats, level: Any, rationing: str, **params: Any
) -> Baseline:
    solution = relaxed.solve(problem)
    levels = solution.levels
    if level is not None:
        given = checks.array("level", level, -checks.LARGEST)
        if given.shape not in ((), levels.shape):
            raise checks.InputError(f"level must be one number or {len(levels)}, got {given.size}")
        levels = np.broadcast_to(given, levels.shape)
    rows = np.full((problem.periods, 1 + problem.classes), -math.inf)  # No order that is too late.
    rows[: len(levels), 0], rows[:, 1:] = levels, by_class
    shown = levels.tolist() if problem.finite_horizon else float(levels[0])
    up_to = "each period's level" if problem.finite_horizon else f"{shown:,.6g}"
    # Backlog is not scored in a service problem, so there the rationing does not change the cost.
    exact = level is None and (problem.objective == "service" or problem.classes == 1)
    return Baseline(
        problem,
        _act,
        np.hstack([rule, problem.units, rows.ravel()]),
        {"level": shown, **params},
        f"Order up to an inventory position of {up_to}. When stock is short, {rationing}.",
        solution.cost if exact else None,
    )


def _by_period(problem: MultiClass, rows: Any) -> list[Any]:
    return (rows if problem.finite_horizon else rows[0]).tolist()


def _weighted(problem: MultiClass, weights: Floats, level: Any, **params: Any) -> Baseline:
    rationing = "split the backorders by the weights"
    shown = _by_period(problem, np.broadcast_to(weights, problem.mean_demands.shape))
    return _policy(problem, _WEIGHTED, weights, level, rationing, weights=shown, **params)


def heuristic(problem: MultiClass, level: Any = None, weights: ArrayLike | None = None) -> Baseline:
    """Section 2.4.1: the level of (2.14) or Appendix B.2, and the allocation (2.7)-(2.8).

    That is the cheapest allocation for the period, which with linear costs is strict priority.
    """
    if weights is None and problem.is_linear:
        return priority(problem, level)
    if weights is None:
        return _weighted(problem, relaxed.shortage_weights(problem), level)
    return _weighted(problem, problem.per_class("weights", weights), level)


def priority(problem: MultiClass, level: Any = None) -> Baseline:
    """Section 2.2: serve in full, from the tightest target or the dearest backlog down."""
    keys = -problem.cost_table[:, 2:]
    if problem.objective == "service":
        keys = np.broadcast_to(problem.targets, keys.shape)
    sequence: Any = np.argsort(keys, axis=1, kind="stable")
    shown = _by_period(problem, sequence + 1)
    return _policy(problem, _PRIORITY, sequence, level, "serve classes in sequence", sequence=shown)


def proportional(problem: MultiClass, level: Any = None) -> Baseline:
    rationing = "fill the same share of what each class is owed"
    return _policy(problem, _PROPORTIONAL, np.zeros(1), level, rationing)


def _calibrate(problem: MultiClass) -> dict[str, Any]:
    """Scale each weight by its class's relaxed rate over its delivered rate, until they agree.

    The relaxed rates on the same demand stand for the targets, because they share most of the
    noise. A class that keeps erring to one side takes longer strides.
    """
    weights = relaxed.shortage_weights(problem)[0]
    strides, before = np.ones(problem.classes), np.zeros(problem.classes)
    best: dict[str, Any] = {"worst_share": math.inf}
    assert problem.service
    tolerances = problem.service.default_tolerances
    with progress.task("Calibrating the weights", _ROUNDS) as advance:
        for _ in range(_ROUNDS):
            run = trial(_weighted(problem, weights, None), problem, 6e5)
            delivered = run["backorders"].sum(axis=0) + 1e-300
            fair = relaxed.backorder_totals(run).sum(axis=0) + 1e-300
            errors = ((delivered - fair) / run["_counted_demand"].sum(axis=0)).clip(0.0)
            error = float((errors / tolerances).max())
            if error < best["worst_share"] - 2e-5:
                best = {"weights": weights, "worst_share": error, "max_error": float(errors.max())}
            misses = np.log(fair / delivered)
            strides = np.where(misses * before > 0, 1.5 * strides, np.maximum(strides / 2, 1.0))
            following = np.maximum(weights * np.exp((strides * misses).clip(-1.0, 1.0)), 1e-6)
            following /= following.sum()
            if error < _CLOSE_ENOUGH or np.allclose(following, weights, rtol=0, atol=1e-7):
                break
            weights, before = following, misses
            advance(1)
    return best


def calibrated(problem: MultiClass) -> Baseline:
    """The heuristic with weights tuned until each class gets its target.

    It costs the lower bound. `targets_met` means within a tenth of each default tolerance.
    """
    if problem.objective != "service" or problem.finite_horizon:
        raise UnavailableError("it is for service targets over an infinite horizon")
    tuned = cached_on_disk(problem, "calibrated", lambda: _calibrate(problem))
    error, met = tuned["max_error"], tuned["worst_share"] <= _MET
    baseline = _weighted(problem, tuned["weights"], None, targets_met=met, max_error=error)
    if not met:
        baseline.caveat = (
            f"no weights meet every target; the best found miss by {100 * error:.2g} points"
        )
    return baseline
