"""Our figures beside the printed ones."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

from katinv_gym._core.tables import Table

MATCH, MISPRINT, MISMATCH = "matching", "known misprint", "mismatch"
PRINTED = Path(__file__).parent.parent / "_printed"


def printed_rows(name: str) -> list[dict[str, str]]:
    """A table of Katircioglu (1996), exactly as printed."""
    with open(PRINTED / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


@dataclass(frozen=True)
class Cell:
    column: str
    ours: float
    printed: str
    status: str
    reason: str = ""


def compare(
    column: str,
    ours: float,
    printed: str,
    tolerance: float = 0.0,
    misprint: tuple[bool, str] = (False, ""),
) -> Cell:
    """`misprint` has an independent check that ours is right where the print is not, and why."""
    if abs(ours - float(printed)) <= tolerance + 1e-12:
        return Cell(column, float(ours), printed, MATCH)
    confirmed, reason = misprint
    return Cell(column, float(ours), printed, *((MISPRINT, reason) if confirmed else (MISMATCH,)))


@dataclass(frozen=True)
class Row:
    case: str
    cells: list[Cell]


@dataclass(frozen=True)
class Comparison:
    name: str
    subject: str
    tolerances: str
    rows: list[Row] = field(default_factory=list)

    def add(self, case: str, *cells: Cell) -> None:
        self.rows.append(Row(case, list(cells)))

    def _reasons(self) -> list[str]:
        return list(dict.fromkeys(c.reason for row in self.rows for c in row.cells if c.reason))

    def table(self) -> Table:
        reasons = self._reasons()

        def text(cell: Cell) -> str:
            digits = len(cell.printed.partition(".")[2])
            mark = f"*{reasons.index(cell.reason) + 1}" if cell.reason else "ok"
            mark = "MISMATCH" if cell.status == MISMATCH else mark
            return f"{cell.ours:.{digits}f} ({cell.printed}) {mark}"

        header = ["case", *(cell.column for cell in self.rows[0].cells)]
        rows = [[row.case, *map(text, row.cells)] for row in self.rows]
        return Table(f"Table {self.name}: {self.subject}; ours (printed)", header, rows)

    def footnotes(self) -> list[str]:
        marked = (f"*{k}: known misprint. {reason}" for k, reason in enumerate(self._reasons(), 1))
        return [f"ok: {self.tolerances}", *marked]
