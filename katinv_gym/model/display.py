"""Shows a problem briefly: as one line in Python's prompt, and as a table in a notebook."""

import dataclasses
import inspect
import reprlib

import numpy as np

from katinv_gym.demand import distributions
from katinv_gym.model.problem import Problem
from katinv_gym.reporting.tables import Table, html, printable

_LONGEST_LIST = 7
_LONGEST_VALUE = 100


def _brief(value: object) -> str:
    """Return a keyword's value in a few words. A long list gives its start and its length."""
    if isinstance(value, np.ndarray | np.generic):
        if value.ndim > 1:
            return f"<array of shape {value.shape}>"
        value = value.tolist()
    if distributions.is_frozen(value):
        value = distributions.as_json(value)
    if isinstance(value, tuple | list):
        shown = [_brief(item) for item in value[:_LONGEST_LIST]]
        if len(value) > _LONGEST_LIST:
            shown[3:] = [f"... {len(value):,} in all"]
        text = f"[{', '.join(shown)}]"
    else:
        text = repr(value) if isinstance(value, float | dict) else reprlib.repr(value)
    return printable(text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "...")


def _keywords(problem: Problem) -> dict[str, str]:
    """Return the problem's own keywords that have a value, and then any horizon and history."""
    fields = dataclasses.fields(problem)
    names = [
        one.name for one in fields if one.repr and one.name not in Problem.__dataclass_fields__
    ]
    values = {name: getattr(problem, name) for name in (*names, "horizon", "recorded_demand")}
    if problem.replays:
        values["fit_fraction"] = problem.fit_fraction
    return {name: _brief(value) for name, value in values.items() if value is not None}


def short_repr(problem: Problem) -> str:
    """Return the problem's class and keywords on one line, with long values cut short."""
    keywords = ", ".join(f"{name}={value}" for name, value in _keywords(problem).items())
    return f"{type(problem).__name__}({keywords})"


def html_table(problem: Problem) -> str:
    """Return the problem's keywords as a table for a notebook."""
    rows = [[name, value] for name, value in _keywords(problem).items()]
    return html(Table(problem.env_id, ["keyword", "value"], rows))


def give_display(cls: type[Problem]) -> None:
    """Give a problem's class the short `repr` and the table, unless its author wrote them."""
    # @dataclass writes a repr for each class. This is how the module pprint recognises one.
    is_generated = "__create_fn__" in inspect.unwrap(cls.__repr__).__qualname__
    for name, method, is_wanted in (
        ("__repr__", short_repr, is_generated),
        ("_repr_html_", html_table, not hasattr(cls, "_repr_html_")),
    ):
        if is_wanted:
            setattr(cls, name, method)
