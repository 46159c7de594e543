"""Baselines by name."""

import copy
import inspect
import threading
from collections import OrderedDict
from typing import Any

from katinv_baselines._core.baseline import Baseline, EstimatedOptimum, Family, UnavailableError
from katinv_gym import TooLargeError
from katinv_gym._core import checks
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_of

_KEPT = 32
_made: OrderedDict[tuple[Any, ...], Baseline] = OrderedDict()
_making = threading.RLock()


def family_of(problem: Problem) -> Family:
    from katinv_baselines._problems import FAMILIES  # They call make_baseline themselves.

    return next(family for family in FAMILIES if family.env_id == problem.env_id)


def baseline_names(env: Any) -> list[str]:
    """The names that `make_baseline` knows for this env, the thesis's first."""
    return list(family_of(problem_of(env)).makers)


def make_baseline(name: str, env: Any, **params: Any) -> Baseline:
    """The baseline `name` for an env, with its best parameters except those fixed by keyword."""
    problem = problem_of(env).as_model()
    makers = family_of(problem).makers
    maker = makers[checks.choice("policy", name, makers)]
    known = list(inspect.signature(maker).parameters)[1:]
    for keyword in params:
        if keyword not in known:
            raise checks.unknown(f"parameter of {name}", keyword, known or ["none"])
    key = (problem.key or problem, name, repr(sorted(params.items())))
    with _making:
        if key not in _made:
            _made[key] = maker(problem, **params)
            _made[key].name, _made[key]._fixed = name, bool(params)
            if len(_made) > _KEPT:
                _made.popitem(last=False)
        baseline = copy.copy(_made[key])
    baseline.problem, baseline.params = problem, copy.deepcopy(baseline.params)
    return baseline


def usual_baselines(problem: Problem) -> tuple[dict[str, Baseline], dict[str, str]]:
    """The baselines that a score shows, and the reason for each that it leaves out."""
    family = family_of(problem)
    made, left_out = {}, dict(family.left_out(problem))
    for name in family.makers:
        if name not in left_out:
            try:
                made[name] = make_baseline(name, problem)
            except (UnavailableError, TooLargeError) as reason:
                left_out[name] = str(reason)
    return made, left_out


def estimate_optimum(env: Any, max_states: int = 2_000_000) -> EstimatedOptimum:
    """The optimal cost in continuous time, extrapolated from time grids of up to `max_states`."""
    problem = problem_of(env).as_model()
    if (estimate := family_of(problem).estimate_optimum) is None:
        raise UnavailableError(f"{problem.env_id} has no extrapolated optimum: see its reference")
    return estimate(problem, max_states)
