"""Plays policies through a user's Gymnasium and Stable-Baselines3 wrappers."""

from katinv_gym.wrappers.replay import Replay, changes
from katinv_gym.wrappers.stack import Stack, is_a, stack_of

__all__ = ["Replay", "Stack", "changes", "is_a", "stack_of"]
