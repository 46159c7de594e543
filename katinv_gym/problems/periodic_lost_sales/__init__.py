"""Periodic review with lost sales, as in Zipkin (2008)."""

from katinv_gym.problems.periodic_lost_sales.problem import PeriodicLostSales

__all__ = ["PeriodicLostSales"]
