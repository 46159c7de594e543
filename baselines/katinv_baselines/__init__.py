"""Analytic policies, exact costs and bounds for the katinv envs, and scoring against them."""

from katinv_baselines.catalogue.baseline import Baseline, EstimatedOptimum, Reference
from katinv_baselines.catalogue.registry import (
    baseline_names,
    estimate_optimum,
    make_baseline,
    register_baselines,
)
from katinv_baselines.exact import Explanation, exact_cost, explain
from katinv_baselines.problems.unit_backlog.policies import delayed_cost
from katinv_baselines.results.comparison import Comparison, compare
from katinv_baselines.results.records import Result
from katinv_baselines.results.scores import Score
from katinv_baselines.results.statistics import Estimate
from katinv_baselines.results.stored import load_score
from katinv_baselines.results.suite_scores import SuiteScore
from katinv_baselines.scoring.score_problem import score
from katinv_baselines.scoring.score_suite import score_suite
from katinv_baselines.scoring.suites import suite

__all__ = [
    "Baseline",
    "Comparison",
    "Estimate",
    "EstimatedOptimum",
    "Explanation",
    "Reference",
    "Result",
    "Score",
    "SuiteScore",
    "baseline_names",
    "compare",
    "delayed_cost",
    "estimate_optimum",
    "exact_cost",
    "explain",
    "load_score",
    "make_baseline",
    "register_baselines",
    "score",
    "score_suite",
    "suite",
]
