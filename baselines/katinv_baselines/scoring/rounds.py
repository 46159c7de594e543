"""Adding replications until the intervals are narrow enough, or the budget is spent."""

import dataclasses
import math
from collections.abc import Callable, Mapping

from katinv_baselines.results.records import Result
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
class Rounds:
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
