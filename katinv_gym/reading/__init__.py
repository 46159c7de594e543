"""Demand histories from CSV files, workbooks and tables, as people save them."""

from katinv_gym.reading.options import Options
from katinv_gym.reading.read import History, as_array, read_demand, read_history

__all__ = ["History", "Options", "as_array", "read_demand", "read_history"]
