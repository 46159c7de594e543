"""Tells the user things: `progress`, `tables`, and the versions behind a result."""

from katinv_gym.reporting.progress import Advance, listening
from katinv_gym.reporting.tables import Table, plain_text, significant
from katinv_gym.reporting.version import versions

__all__ = ["Advance", "Table", "listening", "plain_text", "significant", "versions"]
