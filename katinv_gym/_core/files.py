"""Writing files whole or not at all, and never over a user's results unasked."""

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from katinv_gym._core.checks import InputError

PathLike = str | os.PathLike[str]


def refuse_existing(path: PathLike, overwrite: bool) -> Path:
    """Call this before long work, so that a taken name costs nothing."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder: give a file's name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another name, or ask to overwrite (--overwrite)")
    return path


def write(path: PathLike, content: str | bytes, overwrite: bool = False) -> None:
    path = refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def json_text(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which no text can be taken for a spreadsheet formula."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return "'" + cell if risky else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return text.getvalue()
