"""Builds a problem from an env's name, an instance, keywords and recorded demand."""

import dataclasses
import warnings
from typing import Any

from katinv_gym import checks
from katinv_gym.demand import history
from katinv_gym.demand.given import asks_for_histogram
from katinv_gym.model import Fitting, problem_type, require
from katinv_gym.model.problem import Problem
from katinv_gym.reading import as_array


def make_problem(env: str, /, instance: str | None = None, **keywords: Any) -> Problem:
    """The problem that `gym.make(env, instance=instance, **keywords)` would play.

    Keywords override what is fitted to `recorded_demand`, which overrides the instance.
    """
    kind = problem_type(env)
    known = [field.name for field in dataclasses.fields(kind)]
    for name in keywords:
        if name not in known:
            hint = checks.unknown("keyword", name, [*known, "instance"])
            raise checks.KeywordError(
                f"{kind.__name__}() got an unexpected keyword argument {name!r}; {hint}"
            )
    named = {}
    if instance is not None:
        named = dict(kind.instances[checks.choice("instance", instance, kind.instances)])
    if keywords.get("recorded_demand") is None:
        return kind(**named | keywords)
    fitting = require(kind, Fitting, "to replay recorded demand")
    given = as_array(keywords["recorded_demand"], kind.continuous_time)
    whole = keywords["recorded_demand"] = history.as_records(given, kind.continuous_time)
    earlier = history.earlier_part(whole, keywords.get("fit_fraction", kind.fit_fraction))
    fitted = fitting.estimate(earlier, whole, named | keywords)
    # "empirical" asks for a fit, and so does not override it.
    keywords = {k: v for k, v in keywords.items() if k not in fitted or not asks_for_histogram(v)}
    problem = fitting(**named | fitted | keywords)
    for doubt in problem.doubts():
        warnings.warn(doubt, history.DemandWarning, stacklevel=2)
    return problem
