"""Chapter 1: a stock level from a small sample of demand."""

from katinv_gym.problems.newsvendor.posterior import (
    Posterior,
    count_chances,
    from_moments,
    posterior_grid,
    successes_and_chance,
)
from katinv_gym.problems.newsvendor.problem import Newsvendor

__all__ = [
    "Newsvendor",
    "Posterior",
    "count_chances",
    "from_moments",
    "posterior_grid",
    "successes_and_chance",
]
