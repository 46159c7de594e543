"""Trains agents, stores them as runs, and sweeps over problems. Agents play without torch."""

from katinv_agents.saved.agent import Agent
from katinv_agents.saved.folders import load_run
from katinv_agents.saved.shipped import load_shipped
from katinv_agents.sb3.envs import make_sb3_env
from katinv_agents.sb3.models import load_sb3
from katinv_agents.sweeps.running import SweepResult, sweep
from katinv_agents.training.api import train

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
