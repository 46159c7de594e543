"""`katinv list` lists the envs, an env's keywords and instances, or a suite."""

import inspect
import re
import textwrap
from argparse import Namespace
from typing import Any

from katinv_baselines import baseline_names, suite
from katinv_baselines.scoring import SUITE_NAMES, suite_notes
from katinv_cli.output import Output, shown
from katinv_gym import Problem, env_ids, instances, make_problem
from katinv_gym.reporting import Table

_WIDTH = 100
_WHOLE: dict[str, Any] = {"break_on_hyphens": False}  # Names of baselines have hyphens.


def run(arguments: Namespace, output: Output) -> None:
    """Print all envs, or the details of the env or suite that is named."""
    if arguments.name is None:
        _envs(output)
    elif arguments.name in SUITE_NAMES:
        _one_suite(arguments.name, output)
    else:
        _one_env(arguments.name, output)


def _wrapped(text: str, indent: str = "") -> list[str]:
    """Break a text into lines that fit, of which all but the first are indented further."""
    later = indent + "  "
    return textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=later, **_WHOLE)


def _folded(title: str, header: list[str], rows: list[list[str]]) -> Table:
    """Return a table whose last column runs on in further rows, so that it fits in a pipe too."""
    *others, _ = zip(header, *rows, strict=True)
    room = _WIDTH - 2 - sum(max(map(len, column)) + 3 for column in others)
    table = Table(title, header)
    for *cells, text in rows:
        first, *rest = textwrap.wrap(text, max(room, 30), **_WHOLE) or [""]
        table.rows.append([*cells, first])
        table.rows += [[""] * len(cells) + [line] for line in rest]
    return table


def _keyword_meanings(problem: Problem) -> dict[str, str]:
    """Return what the "Args:" sections of a problem's class and its parents say of each keyword."""
    meanings: dict[str, str] = {}
    for parent in reversed(type(problem).__mro__):
        docstring = inspect.cleandoc(parent.__doc__ or "")
        section = re.search(r"^(?:Args|Arguments):\n((?: +.*\n?)+)", docstring, re.MULTILINE)
        entries = re.split(r"\n(?=\S)", textwrap.dedent(section[1])) if section else []
        for entry in entries:
            names, _, meaning = " ".join(entry.split()).partition(": ")
            meanings |= dict.fromkeys(names.split(", "), meaning)
    return {name: meanings.get(name, "") for name in problem.params}


def _one_suite(name: str, output: Output) -> None:
    """Print a suite's problems, and its notes on them."""
    entries, notes = suite(name), suite_notes(name)
    output.json({"suite": name, "problems": entries} | ({"notes": notes} if notes else {}))
    output.table(Table(f"Suite {name}", ["env", "instance"], [[*entry] for entry in entries]))
    for problem, note in notes.items():
        output.text(problem, *_wrapped(f"Hard because: {note['hard']}", "  "))
        output.text(*_wrapped(f"Room left: {note['room']}", "  "))


def _envs(output: Output) -> None:
    """Print every env with its baselines, and the names of the suites."""
    rows, listed = [], []
    for problem in map(make_problem, env_ids()):
        env_id, names = problem.env_id, baseline_names(problem)
        listed.append({"env": env_id, "instances": [*problem.instances], "baselines": names})
        rows.append([env_id, str(len(problem.instances)), problem.summary])
        rows.append(["", "", f"Baselines: {', '.join(names) or 'none'}"])
    output.json({"envs": listed, "suites": SUITE_NAMES})
    output.table(_folded("Environments", ["env", "instances", "problem"], rows))
    output.text(*_wrapped(f"Suites: {', '.join(SUITE_NAMES)}."))
    output.text("For more, run katinv list ENV or katinv list SUITE.")


def _one_env(name: str, output: Output) -> None:
    """Print an env's instances, keywords and baselines."""
    problem, named = make_problem(name), instances(name)
    names, meanings = baseline_names(problem), _keyword_meanings(problem)
    about = {"env": problem.env_id, "params": problem.params, "meanings": meanings}
    output.json(about | {"instances": named, "baselines": names})
    rows = [[instance, shown(keywords)] for instance, keywords in named.items()]
    output.table(_folded("Instances", ["name", "keywords"], rows))
    output.text(*_wrapped(f"{problem.env_id}. {problem.summary}"))
    rows = [
        [keyword, "" if default is None else shown(default), meanings[keyword]]
        for keyword, default in problem.params.items()
    ]
    output.table(_folded("Keywords", ["keyword", "default", "meaning"], rows))
    output.text(*_wrapped(f"Baselines: {', '.join(names) or 'none'}."))
