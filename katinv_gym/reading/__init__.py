"""Demand histories from CSV files, workbooks and tables, as people save them."""

from katinv_gym.reading.options import Options
from katinv_gym.reading.read import History, read_history

__all__ = ["History", "Options", "read_history"]
