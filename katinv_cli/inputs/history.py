"""From the flags about a sales file to its history."""

from argparse import Namespace
from pathlib import Path

import katinv_gym
from katinv_gym import InputError, Problem
from katinv_gym.reading import History, Options, read_history

# Flags that mean nothing without a file.
_FLAGS = ("columns", "times", "fit_fraction", "where", "by", "period", "quantity", "sheet")


def _where(pairs: list[str]) -> dict[str | int, list[str]]:
    found: dict[str | int, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--where expects COLUMN=VALUE, got {pair!r}")
        found.setdefault(column, []).append(value)
    return found


def refuse_without_file(arguments: Namespace) -> None:
    given = [name for name in _FLAGS if getattr(arguments, name) is not None]
    if arguments.across:
        given.append("across")
    if arguments.negative != "error":
        given.append("negative")
    if given:
        flags = ", ".join("--" + name.replace("_", "-") for name in given)
        raise InputError(f"flags such as {flags} need --demand FILE")


def history(arguments: Namespace, kind: type[Problem]) -> History:
    path, columns = arguments.demand, arguments.columns or []
    if path == "example" and not Path(path).exists():
        name = "example_sales.csv" if kind.continuous_time else "example_demand.csv"
        path = Path(katinv_gym.__file__).parent / "data" / name
    as_given = ("empty", "decimal", "encoding", "by", "period", "quantity", "negative", "across")
    options = Options(
        columns=[name for given in columns for name in given.split(",")],
        kind=(arguments.times or "times") if kind.continuous_time else "quantities",
        day_first=arguments.dates and arguments.dates == "dmy",
        where=_where(arguments.where or []),
        sheet=arguments.sheet,
        **{name: getattr(arguments, name) for name in as_given},
    )
    read = read_history(path, options)
    if read.values.ndim > 1 and read.values.shape[1] > 1 and not kind.has_classes:
        by_rows = arguments.by or arguments.across
        mend = "keep it with --where COLUMN=VALUE" if by_rows else "choose it with --columns NAME"
        raise InputError(
            f"{arguments.demand} gives {read.values.shape[1]} columns of demand, and {kind.env_id} "
            f"takes one: {mend}"
        )
    return read
