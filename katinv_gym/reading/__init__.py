"""Reads demand histories from CSV files, workbooks and tables, as people save them.

A file passes through these modules in turn:

- `text` or `tables` gives rows of text, and `sheet` finds their header.
- `layout` decides once what each column is: a date, a key, a quantity or a flag.
- `scan` goes through the rows once, with `selection` and `parsers`.
- `periods` or `events` makes the history, and `read` reports on it.
"""

from katinv_gym.reading.options import Options
from katinv_gym.reading.read import Report, as_array, read_demand, read_history

__all__ = ["Options", "Report", "as_array", "read_demand", "read_history"]
