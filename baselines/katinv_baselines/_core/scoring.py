"""Scoring: policies and baselines on common demand, until the intervals are narrow enough."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from katinv_baselines._core import recorded
from katinv_baselines._core.audit import audit
from katinv_baselines._core.baseline import Baseline, Reference
from katinv_baselines._core.catalogue import family_of, make_baseline, usual_baselines
from katinv_baselines._core.replications import Replications
from katinv_baselines._core.results import Result, Score
from katinv_baselines._core.summary import Summary
from katinv_gym import InputError, Rollout, TooLargeError
from katinv_gym._core import checks, progress
from katinv_gym._core.players import Player, player_of
from katinv_gym._core.policies import BatchPolicy
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_of
from katinv_gym._core.rollout import GROUP, default_threads
from katinv_gym._core.version import versions

_BUDGET, _ROW_BY_ROW_BUDGET, _FIRST_ROUND = 20_000_000, 1_000_000, 250_000
_FEWEST_REPLICATIONS = 16
_MOST_REPLICATION_VALUES = 10**9


def score(
    policy: Any,
    env: Any,
    *,
    seed: int = 0,
    precision: float = 0.005,
    max_steps: int | None = None,
    tolerance: float | None = None,
    baselines: Iterable[str] | None = None,
    threads: int | None = None,
) -> Score:
    """Score a policy beside the env's baselines, on common demand.

    Args:
        policy: an object with `predict`, a function of one observation, a baseline's name, a dict
            of these by name, or None for the baselines alone.
        env: the env, whose problem is played in fresh copies. It is left as it was. Policies
            are played through its wrappers, and baselines that are given by name are not.
        seed: picks the demand, which neither training nor tuning ever meets.
        precision: stop when every cost's 95% interval is within this share of the cost.
        max_steps: or stop at this many steps a policy, warm-up included. The default is 20
            million, or 1 million if a policy takes one observation at a time.
        tolerance: how far a service rate may be from its target and still meet it. The default is
            5% of what the target allows, and at most half a point.
        baselines: the baselines to show. The default is all; the reference is always there.
        threads: for compiled policies. It does not change the result.
    """
    problem = problem_of(env)
    seed, precision = checks.seed(seed), checks.number("precision", precision, 0.0, 1.0)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance)
    threads = default_threads() if threads is None else checks.integer("threads", threads, 1, 1024)
    asked = _by_name(policy, env, problem)
    # A list, so that every bad policy is refused before any work.
    batched = all([player.is_quick(problem) for player in asked.values()])  # noqa: C419
    replayed = problem.recorded_demand is not None
    most_lanes = 1 if replayed else _most_lanes(problem, max_steps, batched)

    shown, notes = _baselines(problem, baselines)
    reference = reference_for(problem)
    shown.setdefault(reference.carrier, make_baseline(reference.carrier, problem))
    for name, player in asked.items():
        one, same_problem = player.policy, _is_own_baseline(player, problem)
        if name in shown and not (same_problem and one.params == shown[name].params):
            raise InputError(f"the name {name!r} is a baseline's: give your policy another")
        if same_problem:
            shown[name] = one

    def summarise(runs: Mapping[str, Rollout]) -> Summary:
        return Summary(problem, reference, runs, shown, tolerance)

    policies = asked | {name: Player(one) for name, one in shown.items()}
    for name, player in policies.items():
        caveat = player.policy._caveat(problem) if isinstance(player.policy, BatchPolicy) else ""
        notes += [f"{name}: {note}." for note in (caveat, *player.notes) if note]
    if replayed:
        warmup, steps = recorded.window(problem)
        summary, stopped_by = (
            summarise(recorded.in_batches(policies, problem, warmup, steps)),
            "data",
        )
        notes += recorded.notes(problem)
    else:
        each = {name: Replications(one, problem, seed, threads) for name, one in policies.items()}
        rounds = _Rounds(each, problem, summarise)
        summary, stopped_by = rounds.until(precision, most_lanes)
        warmup, steps = problem.scoring_window[0], rounds.lanes * problem.scoring_window[1]
        notes += audit(summary)
    return Score(
        env=problem.env_id,
        params=problem.params,
        seed=seed,
        versions=versions(),
        reference=summary.reference_result,
        gap_unit=summary.gap_unit,
        policy=next(iter(asked), reference.carrier),
        results=summary.results,
        steps=steps,
        warmup=warmup,
        replications=len(summary.runs[reference.carrier]["cost"]),
        precision=precision,
        stopped_by=stopped_by,
        notes=notes,
    )


def reference_for(problem: Problem) -> Reference:
    reference = family_of(problem).reference(problem.as_model())
    if problem.recorded_demand is None:
        return reference
    # No bound or optimum of the model says anything about a real history.
    return Reference(reference.carrier, "fitted baseline", reference.carrier)


def _is_own_baseline(player: Player, problem: Problem) -> bool:
    own = isinstance(player.policy, Baseline) and player.policy.problem.same_as(problem)
    return own and not player.stack


def _by_name(policy: Any, env: Any, problem: Problem) -> dict[str, Player]:
    def made(one: Any) -> Player:
        if isinstance(one, str):
            return Player(make_baseline(one, problem))
        return player_of(one, env, problem)

    if policy is None or isinstance(policy, Mapping):
        return {str(name): made(one) for name, one in (policy or {}).items()}
    player = made(policy)
    if isinstance(player.policy, Baseline):
        name = player.policy.name
        usual = _is_own_baseline(player, problem) and not player.policy._fixed
        return {name if usual else f"{name} (given)": player}
    name = getattr(policy, "__name__", type(policy).__name__)
    return {f"{name} (given)" if name in family_of(problem).makers else name: player}


def _baselines(
    problem: Problem, names: Iterable[str] | None
) -> tuple[dict[str, Baseline], list[str]]:
    if names is not None:
        names = [names] if isinstance(names, str) else names
        return {name: make_baseline(name, problem) for name in names}, []
    made, left_out = usual_baselines(problem)
    return made, [f"{name} is left out: {reason}." for name, reason in left_out.items()]


def _most_lanes(problem: Problem, max_steps: int | None, batched: bool) -> int:
    length = sum(problem.scoring_window)
    if length * problem.observation_size > _MOST_REPLICATION_VALUES:
        raise TooLargeError(
            f"one replication would take {length:,} steps with {problem.observation_size:,} "
            "observed values each, and the limit of their product is 10^9: shorten lead_time"
        )
    fewest = _FEWEST_REPLICATIONS
    if max_steps is None:
        budget = _BUDGET if batched else _ROW_BY_ROW_BUDGET
        lanes = max(int(budget / max(problem.observation_size / 64, 1.0)) // length, fewest)
    else:
        lanes = checks.integer("max_steps", max_steps, fewest * length) // length
    # Totals are kept for each replication, so their number is bounded too.
    return min(lanes, 2**22 // problem.column_count)


@dataclasses.dataclass
class _Rounds:
    """Replications of all policies, added round by round."""

    policies: Mapping[str, Replications]
    problem: Problem
    summarise: Callable[[Mapping[str, Rollout]], Summary]
    lanes: int = 0

    def until(self, precision: float, most_lanes: int) -> tuple[Summary, str]:
        wanted = _FIRST_ROUND / sum(self.problem.scoring_window) if precision else most_lanes
        while True:
            runs = self._extend(min(2 * GROUP * math.ceil(wanted / (2 * GROUP)), most_lanes))
            summary = self.summarise(runs)
            excess = max(self._excess(result, precision) for result in summary.results)
            if precision and excess <= 1.0:
                return summary, _why_stopped(summary.results, precision)
            if self.lanes == most_lanes:
                return summary, "budget"
            wanted = min(1.15 * excess**2 * self.lanes, most_lanes)

    def _extend(self, lanes: int) -> dict[str, Rollout]:
        steps = len(self.policies) * (lanes - self.lanes) * sum(self.problem.scoring_window)
        self.lanes = lanes
        with progress.task("Scoring", steps) as advance:
            return {name: one.first(lanes, advance) for name, one in self.policies.items()}

    def _excess(self, result: Result, precision: float) -> float:
        """How many times too wide this result's intervals are."""
        if result.drifting:  # More replications would not make it a long-run cost.
            return 0.0
        allowed = precision * max(abs(result.cost), 0.05 * self.problem.cost_scale)
        widths = [((result.ci_high - result.ci_low) / 2, allowed)]
        if (service := result.service) and service.verdict == "undecided":
            paired = zip(service.rates, service.targets, service.tolerances or (), strict=True)
            widths += [
                (rate.half_width, tolerance / 3)
                for rate, target, tolerance in paired
                if rate.low <= target + tolerance and rate.high >= target - tolerance
            ]
        return max(half / max(allowed, 1e-100) for half, allowed in widths)


def _why_stopped(results: list[Result], precision: float) -> str:
    wide = [r for r in results if (r.ci_high - r.ci_low) / 2 > precision * abs(r.cost)]
    if not wide:
        return "precision"
    return "drift" if any(result.drifting for result in wide) else "small cost"
