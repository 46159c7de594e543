"""Training with Stable-Baselines3, saved runs and sweeps. Saved agents play without torch."""

from katinv_agents._agent import Agent
from katinv_agents._api import make_sb3_env, train
from katinv_agents._runs import load_run

__all__ = ["Agent", "load_run", "make_sb3_env", "train"]
