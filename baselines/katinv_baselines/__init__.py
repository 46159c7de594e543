"""Analytic policies, exact costs and bounds for the katinv envs, and scoring against them."""

from katinv_baselines._core.baseline import Baseline
from katinv_baselines._core.catalogue import baseline_names, make_baseline
from katinv_baselines._core.results import Result, Score
from katinv_baselines._core.scoring import score
from katinv_baselines._core.statistics import Estimate
from katinv_baselines._problems.unit_backlog.policies import delayed_cost

__all__ = [
    "Baseline",
    "Estimate",
    "Result",
    "Score",
    "baseline_names",
    "delayed_cost",
    "make_baseline",
    "score",
]
