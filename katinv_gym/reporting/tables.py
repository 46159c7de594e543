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
    "{": r"\textbraceleft{}",  # BibTeX counts a brace even after a backslash.
    "}": r"\textbraceright{}",
    **{special: "\\" + special for special in "&%$#_"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# It is a document when compiled, and a bare table when another document has \input it.
_OPENING = r"""\makeatletter
\ifx\documentclass\@twoclasseserror \def\katinvend{}\else
\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\pagestyle{empty}\def\katinvend{\end{document}}
\begin{document}\noindent
\fi\makeatother
"""
# \raggedright would change what \\ means within a row.
_WRAPPING = r"""{\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.2}%
\def\katinvleft{\rightskip=0pt plus 1fil\relax}%
\def\katinvright{\leftskip=0pt plus 1fil\parfillskip=0pt\relax}%
"""
_MINUS = re.compile(r"(?:^|(?<=[\s(\[])|(?<=\de))-(?=\d)")
# What fits a line of LaTeX's article class, in normal and in small type, and what fits a page.
_PLAIN_LETTERS, _LINE_LETTERS = 66, 84
_MOST_COLUMNS, _MOST_ROWS = 6, 16


@dataclass
class Table:
    """A title, the names of the columns, and rows with one text for each column."""

    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)


def significant(value: float, digits: int = 4) -> str:
    """Return a number with at least this many significant digits, and commas in thousands."""
    size = abs(value)
    if not 1e-4 <= size < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def printable(text: str) -> str:
    """Return the text as one line, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def plain_text(table: Table) -> str:
    """Return the table under its title, in columns that are aligned with spaces."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join([printable(table.title), *(line.rstrip() for line in lines)])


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
    """Return text that Markdown shows as it is."""
    # Brackets alone make no link, and intervals are full of them.
    return re.sub(r"[\\|*_`<>&$~!#]|(?<=\])[(\[:]", r"\\\g<0>", printable(text))


def markdown(table: Table) -> str:
    """Return the table as Markdown, without its title."""

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |\n"

    return line(table.header) + "|---" * len(table.header) + "|\n" + "".join(map(line, table.rows))


def _latex_letter(letter: str) -> str:
    """Return a letter's LaTeX, or its code point if plain pdflatex has no command for it."""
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
    """Return text that LaTeX and BibTeX show as it is."""
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", printable(text))))


def _latex_cell(text: str) -> str:
    """Return a cell's LaTeX, in which a hyphen that is a number's sign is a minus."""
    return "$-$".join(map(latex_text, _MINUS.split(text)))


def _longest_word(cell: str) -> int:
    """Return the length of the longest piece of a cell that cannot be broken across lines."""
    return max(map(len, re.split(r"(?<=[:_/])|(?<=[^\W\d]-)|(?<!±) ", cell)))


def _column_shares(columns: Sequence[Sequence[str]]) -> list[float]:
    """Divide a line between columns. Each gets its longest word, and more if its cells are long."""
    least = [max(map(_longest_word, column)) + 2 for column in columns]
    wanted = [math.sqrt(max(map(len, column))) for column in columns]
    spare = max(_LINE_LETTERS - sum(least), 0) / sum(wanted)
    widths = [letters + spare * more for letters, more in zip(least, wanted, strict=True)]
    return [width / sum(widths) for width in widths]


def _tabular(columns: str, rows: Iterable[Iterable[str]]) -> str:
    """Return a LaTeX tabular whose first row is the header. `columns` gives the alignment."""
    header, *body = (" & ".join(row) + " \\\\\n" for row in rows)
    lines = [f"\\begin{{tabular}}{{{columns}}}\n", header, "".join(body), "\\end{tabular}"]
    return "\\hline\n".join(lines)


def _wrapped_tabular(rows: Sequence[Sequence[str]]) -> str:
    """Return a tabular as wide as the line, whose cells break where they must."""
    shares = _column_shares(list(zip(*rows, strict=True)))
    columns = "".join(rf"p{{\dimexpr{share - 1e-3:.3f}\linewidth-6pt}}" for share in shares)

    def cell(text: str, column: int) -> str:
        breakable = re.sub(r"[:/]|\\_", r"\g<0>\\allowbreak{}", _latex_cell(text))
        breakable = re.sub(r"(?<=\d \$\\pm\$) ", "~", breakable)
        return (r"\katinvright " if column else r"\katinvleft ") + breakable

    return _tabular(columns, ([cell(text, k) for k, text in enumerate(row)] for row in rows))


def latex(table: Table) -> str:
    """Return the table as LaTeX that needs no package, and fits the width of the text.

    A wide table is set in small type, and its cells wrap. One with too many columns or rows for a
    page is cut into several, each with the header and the first column.
    """
    rows = [table.header, *table.rows]
    letters = sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True))
    if letters <= _PLAIN_LETTERS and len(table.rows) <= _MOST_ROWS:
        columns = "l" + "r" * (len(table.header) - 1)
        return _tabular(columns, (map(_latex_cell, row) for row in rows)) + "\n"
    pieces = []
    for left in range(1, max(len(table.header), 2), _MOST_COLUMNS):
        for top in range(0, max(len(table.rows), 1), _MOST_ROWS):
            some = [table.header, *table.rows[top : top + _MOST_ROWS]]
            cut = [[row[0], *row[left : left + _MOST_COLUMNS]] for row in some]
            pieces.append("\\noindent" + _wrapped_tabular(cut))
    return _WRAPPING + "\\par\\medskip\n".join(pieces) + "}\n"


def latex_document(table: Table, notes: Sequence[str] = ()) -> str:
    """Return an A4 document of the table and its notes, which a paper can also \\input."""
    below = " ".join(map(_latex_cell, notes))
    if below:
        below = f"\\par\\smallskip\\noindent{{\\footnotesize\\raggedright {below}\\par}}\n"
    return f"% {latex_text(table.title)}\n{_OPENING}{latex(table)}{below}\\katinvend\n"
