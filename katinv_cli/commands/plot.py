"""`katinv plot`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from katinv_agents import load_run
from katinv_agents.saved import RECORD
from katinv_baselines import baseline_names, load_score
from katinv_baselines.scoring import reference_policy
from katinv_cli.inputs import problems
from katinv_cli.inputs.policies import named_policies
from katinv_cli.output import Output
from katinv_cli.plots import curves, decisions, episode, gaps, style
from katinv_gym import InputError, Problem, Trace, checks, trace
from katinv_gym.storage import files

_MOST_POLICIES, _MOST_STEPS = 4, 10_000


def _policies(arguments: Namespace, problem: Problem) -> dict[str, Any]:
    """Those asked for, and baselines to make up two."""
    names = list(dict.fromkeys(arguments.policy))
    if len(names) > _MOST_POLICIES:
        raise InputError(f"a picture holds at most {_MOST_POLICIES} policies, got {len(names)}")
    if len(names) < 2 and (baseline_names(problem) or not names):
        usual = [reference_policy(problem), *baseline_names(problem)]
        names = list(dict.fromkeys([*names, *usual]))[:2]
    return named_policies(names, problem, arguments)


def _write_traces(traces: dict[str, Trace], path: str, overwrite: bool) -> None:
    rows: list[Any] = [["policy", *next(iter(traces.values())).columns]]
    for name, one in traces.items():
        rows += [
            [name, *row] for row in zip(*(x.tolist() for x in one.columns.values()), strict=True)
        ]
    files.write(path, files.csv_text(rows), overwrite)


def _runs(folders: list[str]) -> list[dict[str, Any]]:
    found = [sorted(path.parent for path in Path(f).rglob(RECORD)) or [Path(f)] for f in folders]
    return [load_run(folder).run for some in found for folder in some]


def run(arguments: Namespace, output: Output) -> None:
    written = [style.check_path(arguments.out, arguments.overwrite)]
    if arguments.kind == "gaps":
        figure = gaps.gaps(load_score(arguments.scores), arguments.against)
    elif arguments.kind == "curves":
        figure = curves.curves(_runs(arguments.runs))
    elif arguments.kind == "policy":
        problem = problems.problem(arguments)
        figure = decisions.decisions(_policies(arguments, problem), problem, arguments.seed)
    else:
        problem, steps = (
            problems.problem(arguments),
            checks.integer("steps", arguments.steps, 1, _MOST_STEPS),
        )
        if arguments.csv:
            written.append(files.refuse_existing(arguments.csv, arguments.overwrite))
        policies = _policies(arguments, problem).items()
        traces = {name: trace(one, problem, steps, seed=arguments.seed) for name, one in policies}
        figure = episode.episode(traces)
        if arguments.csv:
            _write_traces(traces, arguments.csv, arguments.overwrite)
    style.save(figure, arguments.out, arguments.overwrite)
    output.json({"files": [str(path) for path in written]})
    output.text(*(f"Saved {path}" for path in written))
