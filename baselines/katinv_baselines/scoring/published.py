"""Costs that others have published, to show beside a score. No policy or solver reads them."""

import csv
from functools import cache
from pathlib import Path

from katinv_baselines.results.records import Published
from katinv_baselines.results.sources import sources
from katinv_gym import Problem, make_problem


@cache
def _by_key(env_id: str) -> dict[str | None, list[Published]]:
    """Return an env's published costs, by the key of their problem."""
    found: dict[str | None, list[Published]] = {}
    with open(Path(__file__).with_suffix(".csv"), newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["env"] == env_id:
                error = float(row["error"]) if row["error"] else None
                source = sources()[row["source"]]["shown_as"]
                one = Published(row["policy"], float(row["cost"]), error, source)
                found.setdefault(make_problem(env_id, row["instance"]).key, []).append(one)
    return found


def published_for(problem: Problem) -> list[Published]:
    """Return the costs that others report for exactly this problem."""
    if problem.recorded_demand is not None:
        return []
    return list(_by_key(problem.env_id).get(problem.key, ()))
