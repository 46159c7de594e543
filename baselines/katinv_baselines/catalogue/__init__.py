"""What a baseline and a reference are, and the register of them by env."""

from katinv_baselines.catalogue.registry import family_of, usual_baselines

__all__ = ["family_of", "usual_baselines"]
