"""The stored results in results/, and the names of their problems."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from katinv_baselines import Estimate, load_score, suite
from katinv_baselines.results.differences import mean_over_seeds
from katinv_baselines.scoring import entry_name
from katinv_gym import Problem, make_problem
from katinv_gym.reporting import significant

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "results"


def names_in(suite_name: str) -> list[str]:
    return [entry_name(*entry) for entry in suite(suite_name)]


def problem_named(name: str) -> Problem:
    return make_problem(*name.split(":"))


@cache
def results(agent: str) -> Any:
    return load_score(RESULTS / f"{agent}.json")


@cache
def cpu_seconds(agent: str) -> dict[str, list[Any]]:
    return json.loads((RESULTS / f"{agent}.json").read_bytes())["cpu_seconds"]


def own_gap(agent: str, name: str) -> Estimate:
    """The mean over the agent's seeds."""
    return mean_over_seeds([results(agent).gaps(name)])


def cost_text(cost: Estimate) -> str:
    if not cost.half_width:
        return significant(cost.value, 5)
    return f"{cost.value:.3f} ± {cost.half_width:.3f}"
