"""Tables of text, in the forms that people read and publish. Cells stay text in each."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas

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
    "*": "{*}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "×": r"$\times$",
    "–": "--",
    "—": "---",
    **{special: "\\" + special for special in "&%$#_{}"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# It is a document when compiled, and a bare table when another document has \input it.
_OPENING = r"""\makeatletter
\ifx\documentclass\@twoclasseserror \def\katinvend{}\else
\documentclass{article}
\usepackage[paperwidth=%dpt,paperheight=%dpt,margin=20pt]{geometry}
\pagestyle{empty}\def\katinvend{\end{document}}
\begin{document}\noindent
\fi\makeatother
"""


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


def html_text(text: str) -> str:
    """Return text that a page shows as it is. A notebook would read "$" as the start of maths."""
    return escape(printable(text)).replace("$", "<span>$</span>")


def html(table: Table) -> str:
    """Return the table as HTML, for a notebook's `_repr_html_`. Every cell is escaped."""

    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    caption = f'<caption style="text-align: left">{html_text(table.title)}</caption>'
    head = f"<thead>{line(table.header, 'th')}</thead>"
    body = [line(row, "td") for row in table.rows]
    return "\n".join(["<table>", caption, head, "<tbody>", *body, "</tbody>", "</table>"])


def data_frame(header: Sequence[str], rows: Iterable[Sequence[object]]) -> "pandas.DataFrame":
    """Return the rows as a pandas DataFrame, for a `to_frame` method. Numbers stay numbers."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas: pip install pandas") from None
    return pandas.DataFrame([list(row) for row in rows], columns=list(header))


def markdown_text(text: str) -> str:
    # Brackets alone make no link, and intervals are full of them.
    return re.sub(r"[\\|*_`<>&$~!#]|(?<=\])[(\[:]", r"\\\g<0>", printable(text))


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |\n"

    return line(table.header) + "|---" * len(table.header) + "|\n" + "".join(map(line, table.rows))


def _latex_letter(letter: str) -> str:
    """Plain pdflatex stops at most letters beyond ASCII, so one with no command shows its code."""
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(letter, ""))
    if greek and "α" <= letter <= "ω" and greek[1] != "OMICRON":
        return "$\\" + greek[1].lower().replace("lamda", "lambda") + "$"
    return f"(U+{ord(letter):04X})"


def latex_text(text: str) -> str:
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", printable(text))))


def latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(latex_text, cells)) + " \\\\\n"

    opening = "\\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}\n\\hline\n"
    body = "".join(map(line, table.rows))
    return opening + line(table.header) + "\\hline\n" + body + "\\hline\n\\end{tabular}\n"


def latex_document(table: Table) -> str:
    """A file that compiles as it is, and that a paper can also take in with \\input."""
    columns = zip(table.header, *table.rows, strict=True)
    width = sum(7 * max(len(latex_text(cell)) for cell in column) + 12 for column in columns)
    size = min(width + 60, 16_000), min(12 * len(table.rows) + 80, 16_000)
    return _OPENING % size + latex(table) + "\\katinvend\n"
