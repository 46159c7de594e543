"""Tables of text, in the forms that people read and publish. Cells stay text in each."""

import math
import re
from dataclasses import dataclass, field

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",
    "]": "{]}",
    **{special: "\\" + special for special in "&%$#_{}"},
}


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)


def significant(value: float, digits: int = 4) -> str:
    size = abs(value)
    if not 1e-4 <= size < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def printable(text: str) -> str:
    """One line, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def plain_text(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join([table.title, *(line.rstrip() for line in lines)])


def markdown_text(text: str) -> str:
    # Brackets alone make no link, and intervals are full of them.
    return re.sub(r"[\\|*_`<>&$~!#]|(?<=\])[(\[:]", r"\\\g<0>", printable(text))


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |\n"

    return line(table.header) + "|---" * len(table.header) + "|\n" + "".join(map(line, table.rows))


def latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(printable(c).translate(str.maketrans(_LATEX)) for c in cells) + " \\\\\n"

    opening = "\\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}\n\\hline\n"
    body = "".join(map(line, table.rows))
    return opening + line(table.header) + "\\hline\n" + body + "\\hline\n\\end{tabular}\n"
