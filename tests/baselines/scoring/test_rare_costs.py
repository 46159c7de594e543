"""Intervals for a finite horizon whose shortages are rare and dear."""

import pytest

from helpers import problem
from katinv_baselines import score


@pytest.mark.slow
def test_the_cost_interval_covers_although_most_samples_meet_no_shortage():
    # With one class the heuristic is optimal, so its true cost is the bound.
    rare = problem(
        "MultiClass",
        means=[100],
        objective="cost",
        backlog_form="linear",
        backlog_costs=[3000],
        finite_horizon=True,
        horizon=3,
        lead_time=0,
        initial_stock=400,
    )
    options = {"baselines": [], "precision": 0, "max_steps": 3 * 1024}
    scores = [score("heuristic", rare, seed=seed, **options) for seed in range(100)]
    covered = [one.ci_low <= one.reference.cost <= one.ci_high for one in scores]
    students = [abs(one.cost - one.reference.cost) <= one.cost - one.ci_low for one in scores]
    assert sum(students) < 80 and sum(covered) >= 92
