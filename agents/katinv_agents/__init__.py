"""Training with Stable-Baselines3, saved runs and sweeps. Saved agents play without torch."""

from katinv_agents._agent import Agent
from katinv_agents._api import make_sb3_env, train
from katinv_agents._runs import load_run
from katinv_agents._sb3_files import load_sb3
from katinv_agents._shipped import load_shipped
from katinv_agents._sweep import SweepResult, sweep

__all__ = [
    "Agent",
    "SweepResult",
    "load_run",
    "load_sb3",
    "load_shipped",
    "make_sb3_env",
    "sweep",
    "train",
]
