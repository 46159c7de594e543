"""Chapter 1: a stock level from a small sample of demand."""

from katinv_gym.problems.newsvendor.problem import Newsvendor

__all__ = ["Newsvendor"]
