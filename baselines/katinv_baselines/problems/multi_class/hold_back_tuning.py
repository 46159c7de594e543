"""Tuning `hold-back` by simulation, so that every class gets its target and no more.

There is one unknown for each target: the level, and one number for each class but the first, which
is a share below zero and a reserve above. The level rises while any class is over its target. A
class's number rises while the classes above it are further over theirs than it is. Each unknown has
a stride of its own, which grows while it keeps its direction and halves when it turns (as in
resilient propagation). That runs on short trials, whose errors a long trial corrects.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from katinv_baselines.problems.multi_class import hold_back, relaxed
from katinv_baselines.problems.multi_class.grids import Grids
from katinv_baselines.problems.multi_class.hold_back import Settings
from katinv_baselines.problems.multi_class.recursion import solve_finite
from katinv_baselines.solvers.search import least_point
from katinv_baselines.solvers.tuning import mean_cost
from katinv_gym import Rollout
from katinv_gym.checks import Floats
from katinv_gym.lanes import generator
from katinv_gym.model import ServiceTargets
from katinv_gym.problems.multi_class import MultiClass
from katinv_gym.simulation import simulate_candidates

_SHORT_TRIAL = 40_000  # In steps.
_CORRECTIONS = ((8e5, 0.03), (4e6, 0.008))  # Each long trial's steps, and the stride after it.
_BATCHES = 16  # Of a long trial.
_ITERATIONS = 50
_MOST_SEARCHED = 40  # Periods or classes, for a search of each period's level.
# How far each such search may go, in standard deviations. Prices hold only nearby.
_REACHES = (np.inf, 0.3, 0.12)
_MOST_RESERVE = 6.0  # In the unit of `_Unknowns`.
_SETTLED = 3e-4  # A stride that no longer matters.
_SAFE_ERRORS = 4.0  # Standard errors that must fit between a rate and the end of its tolerance.
_GRID_POINTS = 8


class Tuned(NamedTuple):
    """Settings, and the estimated excess of their worst backorder rate over its target."""

    settings: Settings
    max_error: float
    targets_met: bool


class _Outcome(NamedTuple):
    cost: float
    rates: Floats  # One for each target.


def _simulate(problem: MultiClass, settings: Settings, steps: float, batch: int = 0) -> _Outcome:
    """Play the rule on a batch of the tuning demand. A larger problem gets fewer steps."""
    policy, (warmup, length) = hold_back.policy(problem, settings), problem.scoring_window
    steps *= 12 / (8 + problem.observation_size / 2 + problem.column_count / 20)
    lanes = max(round(steps / (warmup + length)), 1)
    rng = generator(0, "tune", batch)
    size = (lanes, warmup, length)
    (totals,) = simulate_candidates(problem, policy.function, [policy.table], rng, size)
    run = Rollout(problem, totals[None, None])
    demand = np.maximum(run["_counted_demand"][0], 1e-300)
    return _Outcome(mean_cost(run), run["_counted_backorders"][0] / demand)


def _first_levels(problem: MultiClass) -> Floats:
    """Return the order-up-to levels from which tuning starts."""
    is_averaged = problem.finite_horizon and problem.judged_rows == 1
    return _priced_levels(problem) if is_averaged else relaxed.solve(problem).levels


def _priced_levels(problem: MultiClass) -> Floats:
    """Return the cheapest levels that keep the total backlog, over a finite horizon, on target.

    They are the best levels when each unit of backlog has the same price in every period. The
    price is found by bisection. Where the levels jump at it, they are mixed.
    """
    demands = problem.mean_demands[problem.lead_time + 1 :].sum(axis=0)
    allowed = problem.allowed_backorders[problem.lead_time + 1 :].sum()
    none = np.zeros(problem.mean_demands.shape)

    def is_short(levels: Floats) -> bool:
        outcome = _simulate(problem, Settings(levels, none, none), _SHORT_TRIAL)
        return bool(outcome.rates @ demands > allowed)

    def levels_at(log_price: float) -> Floats:
        prices = np.full(problem.classes, problem.cost_table[:, 0].mean() * np.exp(log_price))
        priced = dataclasses.replace(
            problem, objective="cost", backlog_form="linear", backlog_costs=prices, targets=None
        )
        return solve_finite(Grids(priced, _GRID_POINTS)).levels

    low, high = -10.0, 10.0
    lower, higher = levels_at(low), levels_at(high)
    for _ in range(10):
        levels = levels_at(middle := (low + high) / 2)
        if is_short(levels):
            low, lower = middle, levels
        else:
            high, higher = middle, levels
    for _ in range(10):
        levels = (lower + higher) / 2
        lower, higher = (levels, higher) if is_short(levels) else (lower, levels)
    return higher


class _Unknowns:
    """Turns the unknowns into settings, and says which way each should move.

    The unknowns have a row for each period with targets of its own, or one row. The first column
    moves the level, and the others are for the classes by rank.
    """

    def __init__(self, problem: MultiClass, levels: Floats) -> None:
        assert problem.service
        self._targets, self._ranks = problem.service.targets, hold_back.ranking(problem)
        self._first_judged = problem.lead_time + 1 if problem.finite_horizon else 0
        self._levels = levels
        self._lowest_levels = np.full(len(self._levels), -np.inf)
        if problem.judged_rows > 1:
            ahead = solve_finite(Grids(problem, _GRID_POINTS), buy_ahead=True).levels
            usual = solve_finite(Grids(problem, _GRID_POINTS)).levels
            self._lowest_levels[ahead > usual] = ahead[ahead > usual]
        elif not problem.finite_horizon:  # Below the relaxed level, some target must be missed.
            self._lowest_levels = self._levels
        covered = problem.lead_time + 1
        self.spreads = np.array(
            [problem.spread_of(t + 1, covered) for t in range(len(self._levels))]
        )
        means = problem.mean_demands[:, self._ranks]
        judged = means[self._first_judged :]
        self._means = judged if problem.judged_rows > 1 else judged.mean(axis=0, keepdims=True)
        # A reserve's unit is a high demand of the classes above, in the next period.
        spreads = np.array([problem.spread_of(t, 1) for t in range(problem.periods)])
        high = (means.cumsum(axis=1) - means) * (1 + spreads / means.sum(axis=1))[:, None]
        self._reserve_units = np.vstack([high[1:], 0 * high[:1]]) if problem.terminates else high

    def _by_rank(self, rates: Floats) -> Floats:
        """Turn rates by class into backorders by rank."""
        return rates.reshape(self._means.shape)[:, self._ranks] * self._means

    def first(self) -> Floats:
        """Return the unknowns at which each shortage is split as the targets are."""
        unknowns = np.full(self._means.shape, -1.0)
        unknowns[:, 0] = 0.0
        return unknowns

    def within_limits(self, unknowns: Floats, most_reserve: float) -> Floats:
        """Return the nearest unknowns with no level too low and no reserve too large."""
        lowest = (self._lowest_levels - self._levels) / self.spreads
        moves = np.maximum(unknowns[:, 0], lowest if len(unknowns) > 1 else lowest.max())
        return np.column_stack([moves, unknowns[:, 1:].clip(max=most_reserve)])

    def settings(self, unknowns: Floats) -> Settings:
        """Return the settings that these unknowns stand for."""
        levels = self._levels + unknowns[:, 0] * self.spreads
        allowed = self._by_rank(self._targets)
        passed_up = (allowed.cumsum(axis=1) - allowed) * (-unknowns).clip(0.0)
        shares, reserves = np.zeros((2, *self._reserve_units.shape))
        # Backlog that is not judged is best left with the last class, which can bear it longest.
        shares[self._first_judged :, self._ranks] = passed_up / (passed_up + allowed)
        units = self._reserve_units[self._first_judged :]
        reserves[self._first_judged :, self._ranks] = unknowns.clip(0.0) * units
        return Settings(levels, reserves, shares)

    def directions(self, unknowns: Floats, rates: Floats, targets: Floats) -> Floats:
        """Return 1 for each unknown that should rise, and -1 for each that should fall."""
        backorders, allowed = self._by_rank(rates), self._by_rank(targets)
        used = backorders / allowed
        used_above = (backorders.cumsum(axis=1) / allowed.cumsum(axis=1))[:, :-1]
        if len(used) > 1:  # A reserve helps the classes above in the next period.
            later = np.vstack([used_above[1:], 0 * used_above[:1]])
            rising = np.where(unknowns[:, 1:] > 0, later, used_above) > used[:, 1:]
        else:
            rising = used_above > used[:, 1:]
        return np.where(np.column_stack([used.max(axis=1) > 1, rising]), 1.0, -1.0)


class _Candidate(NamedTuple):
    model: _Unknowns
    unknowns: Floats
    most_reserve: float


def _outcome(problem: MultiClass, model: _Unknowns, unknowns: Floats) -> _Outcome:
    """Simulate a short trial of the settings that the unknowns stand for."""
    return _simulate(problem, model.settings(unknowns), _SHORT_TRIAL)


def _solved(problem: MultiClass, start: _Candidate, aims: Floats, stride: float) -> _Candidate:
    """Return the candidate found by moving the unknowns until a short trial's rates are `aims`."""
    model, unknowns, most_reserve = start
    strides, before = np.full(unknowns.shape, stride), np.zeros(unknowns.shape)
    for _ in range(_ITERATIONS):
        directions = model.directions(unknowns, _outcome(problem, model, unknowns).rates, aims)
        turns = directions * before
        strides = (strides * np.select([turns > 0, turns < 0], [1.3, 0.5], 1.0)).clip(max=1.0)
        moved = model.within_limits(unknowns + strides * directions, most_reserve)
        if np.abs(moved - unknowns).max() < _SETTLED:
            break
        unknowns, before = moved, directions
    return _Candidate(model, unknowns, most_reserve)


def _with_better_levels(problem: MultiClass, candidate: _Candidate, reach: float) -> _Candidate:
    """Search each period's level within `reach`, with each class's backlog at its own price.

    The prices are the Lagrange multipliers of the targets, from finite differences.
    """
    model, unknowns, most_reserve = candidate
    here = _outcome(problem, model, unknowns)
    nudged = [_outcome(problem, model, unknowns + 0.03 * one) for one in np.eye(problem.classes)]
    slopes = np.array([outcome.rates - here.rates for outcome in nudged])
    savings = np.array([here.cost - outcome.cost for outcome in nudged])
    prices = np.linalg.lstsq(slopes, savings)[0].clip(0.0)
    settings = model.settings(unknowns)

    def priced_cost(levels: Sequence[float]) -> float:
        outcome = _simulate(problem, settings._replace(levels=np.array(levels)), _SHORT_TRIAL)
        return outcome.cost + prices @ outcome.rates

    found = least_point(
        priced_cost,
        settings.levels,
        low=settings.levels - reach * model.spreads,
        high=settings.levels + reach * model.spreads,
        whole=False,
        stride=model.spreads / 4,
        last_stride=model.spreads / 16,
        max_evaluations=150,
    )
    unknowns = unknowns.copy()
    unknowns[:, 0] = 0.0
    return _Candidate(_Unknowns(problem, np.array(found.point)), unknowns, most_reserve)


def _best_candidate(problem: MultiClass, service: ServiceTargets) -> _Candidate:
    """Return the best settings found for meeting the targets on a short trial.

    If that takes reserves over a finite horizon, other levels or smaller reserves may be cheaper.
    """
    model = _Unknowns(problem, _first_levels(problem))

    def solved(start: _Candidate) -> _Candidate:
        return _solved(problem, start, service.targets, 0.25)

    def standing(candidate: _Candidate) -> tuple[bool, float]:
        cost, rates = _outcome(problem, candidate.model, candidate.unknowns)
        return bool((rates - service.targets > service.default_tolerances / 2).any()), cost

    best = solved(_Candidate(model, model.first(), _MOST_RESERVE))
    if not (problem.finite_horizon and model.settings(best.unknowns).reserves.any()):
        return best
    others = [solved(_Candidate(model, model.first(), most)) for most in (0.0, 1.0)]
    best = min([best, *others], key=standing)
    if problem.judged_rows == 1 and max(problem.periods, problem.classes) <= _MOST_SEARCHED:
        for reach in _REACHES:
            best = min(best, solved(_with_better_levels(problem, best, reach)), key=standing)
    return best


def tune(problem: MultiClass) -> Tuned:
    """Find the settings with which a service problem's targets are met exactly."""
    assert problem.service
    targets, tolerances = problem.service.targets, problem.service.default_tolerances
    best = _best_candidate(problem, problem.service)
    for steps, stride in _CORRECTIONS:
        settings = best.model.settings(best.unknowns)
        batches = range(1, _BATCHES + 1)
        rates = np.array([_simulate(problem, settings, steps / _BATCHES, k).rates for k in batches])
        errors = rates.std(axis=0, ddof=1) / _BATCHES**0.5
        margins = (_SAFE_ERRORS * errors - tolerances).clip(0.0, targets / 2)
        # The tolerances keep the ratio finite where a trial has no backlog at all.
        short = _outcome(problem, best.model, best.unknowns).rates
        bias = (short + tolerances) / (rates.mean(axis=0) + tolerances)
        aims = np.maximum((targets - margins + tolerances) * bias - tolerances, targets / 10)
        best = _solved(problem, best, aims, stride)
    reached = (_outcome(problem, best.model, best.unknowns).rates + tolerances) / bias - tolerances
    excess = (reached - targets).clip(0.0)
    met = bool((excess <= tolerances / 2).all())
    return Tuned(best.model.settings(best.unknowns), float(excess.max()), met)
