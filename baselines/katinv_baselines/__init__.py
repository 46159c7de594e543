"""Analytic policies, exact costs and bounds for the katinv envs, and scoring against them."""

from katinv_baselines._core.baseline import Baseline, EstimatedOptimum
from katinv_baselines._core.catalogue import baseline_names, estimate_optimum, make_baseline
from katinv_baselines._core.results import Result, Score
from katinv_baselines._core.scoring import score
from katinv_baselines._core.statistics import Estimate
from katinv_baselines._core.stored import load_score
from katinv_baselines._core.suite_scores import SuiteScore, score_suite
from katinv_baselines._core.suites import suite
from katinv_baselines._problems.unit_backlog.policies import delayed_cost

__all__ = [
    "Baseline",
    "Estimate",
    "EstimatedOptimum",
    "Result",
    "Score",
    "SuiteScore",
    "baseline_names",
    "delayed_cost",
    "estimate_optimum",
    "load_score",
    "make_baseline",
    "score",
    "score_suite",
    "suite",
]
