"""Adding replications until the intervals are narrow enough, or the budget is spent."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from katinv_baselines.results.records import Result
from katinv_baselines.results.statistics import scored_cost
from katinv_baselines.scoring.replications import Replications
from katinv_baselines.scoring.summary import Summary
from katinv_gym import Problem, Rollout, TooLargeError, checks
from katinv_gym.reporting import progress
from katinv_gym.simulation import GROUP

_BUDGET = 20_000_000
_ROW_BY_ROW_BUDGET = 1_000_000
_FIRST_ROUND = 250_000
_FEWEST_REPLICATIONS = 16
_MOST_REPLICATION_VALUES = 10**9


def lane_budget(problem: Problem, max_steps: int | None, batched: bool) -> int:
    """Return the most replications that a score may play of each policy.

    `batched` says whether every policy takes many observations in one call.
    """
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


def _lanes_of(run: Rollout) -> int:
    """Return the number of replications in a rollout."""
    return run.segments.shape[1]


def extended(short: Rollout, control: Rollout) -> Rollout:
    """Estimate a policy's totals on all the replications of `control`, from the first few.

    This is the difference estimator of two-phase sampling. The policy's mean is the control's,
    plus their mean difference on the replications that both played. Each of those also carries
    its deviation from that mean, scaled up to stand for the others. So the usual formulas give the
    right mean and variance, for the cost and for every gap, from the totals that are returned.
    """
    played = _lanes_of(short)
    differences = short.segments - control.segments[:, :played]
    mean = differences.mean(axis=1, keepdims=True)
    totals = control.segments + mean
    totals[:, :played] += (differences - mean) * (_lanes_of(control) / played)
    return Rollout(control.problem, totals)


@dataclasses.dataclass
class Rounds:
    """Replications of all policies on common demand, added round by round.

    Attributes:
        slow: the baselines that stop as soon as their cost is precise enough. It is estimated
            through one of the `controls`, which play every replication. See `extended`.
        lanes: the number of replications so far.
    """

    policies: Mapping[str, Replications]
    problem: Problem
    summarise: Callable[[Mapping[str, Rollout]], Summary]
    slow: Collection[str] = ()
    controls: Collection[str] = ()
    lanes: int = 0
    _runs: dict[str, Rollout] = dataclasses.field(default_factory=dict)

    def until(self, precision: float, most_lanes: int) -> tuple[Summary, str]:
        """Play until each cost's interval is within `precision` of it, or `most_lanes` are played.

        Returns the summary, and why play ended: "precision", "drift", "small cost" or "budget".
        """
        wanted = _FIRST_ROUND / sum(self.problem.scoring_window) if precision else most_lanes
        self.lanes = _whole_groups(wanted, 2 * GROUP, most_lanes)
        plan = dict.fromkeys(self.policies, self.lanes)
        while True:
            self._play(plan)
            runs = {name: self._on_all_lanes(name) for name in self.policies}
            summary = self.summarise(runs)
            excess = {result.policy: self._excess(result, precision) for result in summary.results}
            if precision and max(excess.values()) <= 1.0 and not any(map(self._is_odd, runs)):
                return summary, _why_stopped(summary.results, precision)
            plan = self._next_round(excess, most_lanes)
            if not plan:
                return summary, "budget"

    def _next_round(self, excess: Mapping[str, float], most_lanes: int) -> dict[str, int]:
        """Return how many replications each policy that must go on should have after it.

        It also updates `lanes`.
        """
        behind = self._behind()
        worst = max(times for name, times in excess.items() if name not in behind)
        if worst > 1.0 and self.lanes < most_lanes:
            self.lanes = _whole_groups(1.15 * worst**2 * self.lanes, 2 * GROUP, most_lanes)
            may_wait = self.slow if self.controls else ()
            return {name: self.lanes for name in self.policies if name not in may_wait}
        return {
            name: _whole_groups(1.4 * played, GROUP, self.lanes)
            for name, played in behind.items()
            if excess[name] > 1.0 or self._is_odd(name)
        }

    def _play(self, plan: Mapping[str, int]) -> None:
        """Bring each policy in `plan` up to its number of replications, and keep the rollouts."""
        played = sum(_lanes_of(self._runs[name]) for name in plan if name in self._runs)
        steps = (sum(plan.values()) - played) * sum(self.problem.scoring_window)
        with progress.task("Scoring", steps) as advance:
            for name, lanes in plan.items():
                self._runs[name] = self.policies[name].first(lanes, advance)

    def _behind(self) -> dict[str, int]:
        """Return the number of replications of each policy that has not played them all."""
        played = {name: _lanes_of(run) for name, run in self._runs.items()}
        return {name: count for name, count in played.items() if count < self.lanes}

    def _control_of(self, name: str) -> str:
        """Return the control whose cost follows this policy's most closely."""
        costs = scored_cost(self._runs[name])

        def spread(control: str) -> float:
            return float(np.var(costs - scored_cost(self._runs[control])[: len(costs)]))

        return min(self.controls, key=spread)

    def _on_all_lanes(self, name: str) -> Rollout:
        """Return a policy's rollout, extended by its control's if it played fewer replications."""
        run = self._runs[name]
        if _lanes_of(run) == self.lanes:
            return run
        return extended(run, self._runs[self._control_of(name)])

    def _is_odd(self, name: str) -> bool:
        """Return whether a total that is never negative is estimated so, as a rare cost can be."""
        never_negative = (self._runs[name].segments >= 0).all(axis=(0, 1))
        return bool((self._on_all_lanes(name).segments.sum(axis=(0, 1))[never_negative] < 0).any())

    def notes(self) -> list[str]:
        """Return a score's notes on the baselines that stopped early."""
        return [
            f"{name} is slow, so it played the first {played:,} replications. Its figures are "
            f"those of {self._control_of(name)}, plus their paired difference on these."
            for name, played in self._behind().items()
        ]

    def _excess(self, result: Result, precision: float) -> float:
        """Return how many times too wide this result's intervals are."""
        if result.drifting:  # More replications would not make it a long-run cost.
            return 0.0
        allowed = precision * max(abs(result.cost), 0.05 * self.problem.cost_scale)
        widths = [(result.cost_estimate.half_width, allowed)]
        if (service := result.service) and service.verdict == "undecided":
            paired = zip(service.rates, service.targets, service.tolerances or (), strict=True)
            widths += [
                (rate.half_width, tolerance / 3)
                for rate, target, tolerance in paired
                if rate.low <= target + tolerance and rate.high >= target - tolerance
            ]
        return max(half / max(allowed, 1e-100) for half, allowed in widths)


def _whole_groups(wanted: float, group: int, most: int) -> int:
    """Round a number of replications up to whole groups, but not past `most`."""
    return min(group * math.ceil(min(wanted, most) / group), most)


def _why_stopped(results: list[Result], precision: float) -> str:
    """Return why scoring stopped within its budget: "precision", "drift" or "small cost"."""
    wide = [r for r in results if r.cost_estimate.half_width > precision * abs(r.cost)]
    if not wide:
        return "precision"
    return "drift" if any(result.drifting for result in wide) else "small cost"
