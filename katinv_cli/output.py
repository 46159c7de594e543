"""Prints a command's tables or JSON on standard output, and its complaints on standard error."""

import sys
from argparse import Namespace
from contextlib import ExitStack, redirect_stdout
from typing import Any, Self

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from katinv_baselines.results import as_json
from katinv_gym.reporting import tables
from katinv_gym.storage import files

_FORMAT = 1  # Of all JSON but a score's, which has its own.


def complain(message: str) -> None:
    """Print a warning or an error as one line on standard error."""
    print("katinv: " + " ".join(tables.printable(message).split()), file=sys.stderr)


def shown(value: Any) -> str:
    """Return a parameter's value as text that is short enough for a table."""
    if isinstance(value, dict):
        return ", ".join(
            f"{name}={shown(item)}" for name, item in value.items() if item is not None
        )
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > 10 else ""
        return f"[{', '.join(map(shown, value[:10]))}{more}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


class Output:
    """A command's standard output, which takes either text or JSON, as `--json` says.

    While it is open, whatever other code prints goes to standard error.
    """

    def __init__(self, arguments: Namespace) -> None:
        self._as_json, self._stdout = arguments.json, sys.stdout
        width = None if sys.stdout.isatty() else 1000  # Never fold a piped table.
        self._console = Console(file=sys.stdout, width=width, highlight=False)
        self._open = ExitStack()

    def __enter__(self) -> Self:
        if hasattr(self._stdout, "reconfigure"):  # A console that has no ε shows a "?".
            self._stdout.reconfigure(errors="replace")
        self._open.enter_context(redirect_stdout(sys.stderr))
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def json(self, content: dict[str, Any]) -> None:
        """Print the command's result as JSON, if that was asked for."""
        if self._as_json:
            self._stdout.write(files.json_text({"format": _FORMAT, **as_json(content)}))
            self._stdout.flush()

    def text(self, *lines: str) -> None:
        """Print lines of text, unless JSON was asked for."""
        for line in () if self._as_json else lines:
            self._console.print(Text(tables.printable(line)), soft_wrap=True)

    def table(self, table: tables.Table) -> None:
        """Print a table, unless JSON was asked for."""
        if self._as_json:
            return
        drawn = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
        for column, name in enumerate(table.header):
            figures = all(row[column][:1] in "0123456789+-[" for row in table.rows)
            drawn.add_column(Text(name), justify="right" if figures else "left", overflow="fold")
        for row in table.rows:
            drawn.add_row(*(Text(tables.printable(cell)) for cell in row))
        self._console.print(Text(tables.printable(table.title), "bold"), soft_wrap=True)
        self._console.print(drawn)
