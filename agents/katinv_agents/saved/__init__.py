"""Trained agents and their run folders. They play without torch."""

from katinv_agents.saved.agent import label
from katinv_agents.saved.folders import RECORD

__all__ = ["RECORD", "label"]
