"""Our figures beside the printed ones."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from katinv_gym.reporting import Table

MATCH, MISPRINT, MISMATCH = "matching", "known misprint", "mismatch"
NOT_REPRODUCED = "not reproduced"
STATUSES = (MATCH, MISPRINT, NOT_REPRODUCED, MISMATCH)
PRINTED = Path(__file__).parent / "printed"


def printed_rows(name: str) -> list[dict[str, str]]:
    """Return the rows of a table of Katircioglu (1996), exactly as printed."""
    with open(PRINTED / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@dataclass(frozen=True)
class Cell:
    """Our value for one cell beside the printed one, with a status from `STATUSES`."""

    column: str
    ours: float
    printed: str
    status: str
    reason: str = ""


class Excuse(NamedTuple):
    """Why a cell may differ from the print. `holds` is a check of our value that can fail."""

    status: str
    reason: str
    holds: Callable[[float], bool]


def misprint(right: float | None, tolerance: float, reason: str) -> Excuse | None:
    """Return the excuse for a misprinted cell whose right value is known, or None without one."""
    if right is None:
        return None
    return Excuse(MISPRINT, reason, lambda ours: abs(ours - right) <= tolerance)


def compare(
    column: str, ours: float, printed: str, tolerance: float = 0.0, excuse: Excuse | None = None
) -> Cell:
    """Judge our value against the printed one: equal within `tolerance`, excused, or neither."""
    # In a column whose rule we do not know, an equal value is luck and no agreement.
    unknown_rule = excuse is not None and excuse.status == NOT_REPRODUCED
    if abs(ours - float(printed)) <= tolerance + 1e-12 and not unknown_rule:
        return Cell(column, float(ours), printed, MATCH)
    if excuse and excuse.holds(ours):
        return Cell(column, float(ours), printed, excuse.status, excuse.reason)
    return Cell(column, float(ours), printed, MISMATCH)


@dataclass(frozen=True)
class Row:
    """The cells of one case of a table."""

    case: str
    cells: list[Cell]


@dataclass(frozen=True)
class Comparison:
    """One table of the thesis, with our figures beside the printed ones."""

    name: str
    subject: str
    tolerances: str
    rows: list[Row] = field(default_factory=list)

    def add(self, case: str, *cells: Cell) -> None:
        """Add a row that compares our figures for one case with the printed ones."""
        self.rows.append(Row(case, list(cells)))

    def _reasons(self) -> dict[str, str]:
        """Return each reason for a difference, with the status that it gives."""
        return {c.reason: c.status for row in self.rows for c in row.cells if c.reason}

    def table(self) -> Table:
        """Return the table as text, with each cell as "ours (printed)" and its mark."""
        reasons = list(self._reasons())

        def text(cell: Cell) -> str:
            digits = len(cell.printed.partition(".")[2])
            mark = f"*{reasons.index(cell.reason) + 1}" if cell.reason else "ok"
            mark = "MISMATCH" if cell.status == MISMATCH else mark
            return f"{cell.ours:.{digits}f} ({cell.printed}) {mark}"

        header = ["case", *(cell.column for cell in self.rows[0].cells)]
        rows = [[row.case, *map(text, row.cells)] for row in self.rows]
        return Table(f"Table {self.name}: {self.subject}; ours (printed)", header, rows)

    def footnotes(self) -> list[str]:
        """Return the lines that explain the marks."""
        reasons = enumerate(self._reasons().items(), 1)
        marked = (f"*{k}: {status}. {reason}" for k, (reason, status) in reasons)
        return [f"ok: {self.tolerances}", *marked]
