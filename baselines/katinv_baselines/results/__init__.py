"""Scores as data: their intervals, their tables and their files."""

from katinv_baselines.results.report import WRITERS
from katinv_baselines.results.scores import as_json
from katinv_baselines.results.statistics import ratio
from katinv_baselines.results.suite_scores import EXPORTS

__all__ = ["EXPORTS", "WRITERS", "as_json", "ratio"]
