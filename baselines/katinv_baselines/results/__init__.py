"""Scores as data: their intervals, their tables and their files."""

from katinv_baselines.results.comparison import COMPARISON_EXPORTS
from katinv_baselines.results.records import as_json
from katinv_baselines.results.report import EXPORTS
from katinv_baselines.results.statistics import ratio

__all__ = ["COMPARISON_EXPORTS", "EXPORTS", "as_json", "ratio"]
