"""Sweeps, which train and score many runs on local processes or a Dask cluster."""

from katinv_agents.sweeps.plans import read_plan

__all__ = ["read_plan"]
