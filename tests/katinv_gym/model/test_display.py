"""A problem shows briefly, in Python's prompt and in a notebook."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from katinv_gym import env_ids, make_problem, register_problem
from small_problems import Backlog


def test_a_small_problem_shows_the_call_that_makes_it():
    problem = make_problem("PeriodicLostSales", lead_time=3, horizon=50)
    assert eval(repr(problem), {"PeriodicLostSales": type(problem)}).params == problem.params


def test_large_problems_show_briefly():
    network = make_problem("Network", suppliers=[-1] + [0] * 499, means=[3] * 499)
    assert "suppliers=[-1, 0, 0, ... 500 in all]" in repr(network)
    for problem in (network, *map(make_problem, env_ids())):
        assert len(repr(problem)) < 400 and len(problem._repr_html_()) < 1000


def test_a_distribution_and_a_history_are_named():
    assert "'binom'" in repr(make_problem("PeriodicLostSales", demand=stats.binom(6, 0.4)))
    history = np.random.default_rng(0).poisson(4, 300)
    shown = repr(make_problem("PeriodicLostSales", recorded_demand=history))
    assert shown.endswith("recorded_demand=<array of shape (300, 1)>, fit_fraction=0.5)")


def test_an_outside_problem_shows_briefly_and_its_text_stays_text():
    @register_problem
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Labelled(Backlog):
        label: str = "<b>shop</b>"
        prices: Any = (((1.0,) * 50,) * 50,) * 5
        hidden: int = field(default=1, repr=False)
        env_id = "Labelled-v0"

    shown, page = repr(Labelled()), Labelled()._repr_html_()
    assert shown.startswith("Labelled(") and len(shown) < 400 and "hidden" not in shown
    assert "&lt;b&gt;shop" in page and "<b>" not in page


def test_an_authors_own_display_is_kept():
    @register_problem
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Shy(Backlog):
        env_id = "Shy-v0"

        def __repr__(self):
            return "shy"

        def _repr_html_(self):
            return "<i>shy</i>"

    assert (repr(Shy()), Shy()._repr_html_()) == ("shy", "<i>shy</i>")
