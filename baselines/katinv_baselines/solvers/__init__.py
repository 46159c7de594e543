"""Methods that serve several problems: tuning by simulation, and value iteration."""

from katinv_baselines.solvers.tuning import least_on_range, least_whole, trial

__all__ = ["least_on_range", "least_whole", "trial"]
