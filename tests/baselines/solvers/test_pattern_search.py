import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import problem
from katinv_baselines import make_baseline
from katinv_baselines.solvers import least_point, tune_policy, tuning
from katinv_gym import InputError


def test_it_follows_a_valley_that_no_single_parameter_can():
    found = least_point(lambda x: 5 * abs(x[0] - x[1]) + abs(x[1] - 7), [200, 200])
    assert found == ((7, 7), 0)
    assert all(type(x) is int for x in found.point)


def test_it_follows_a_joint_move():
    def cost(x):
        return 9 * abs(x[0] - 3 * x[1]) + 9 * abs(x[1] - x[2]) + abs(x[2] - 4)

    assert least_point(cost, [60, 20, 20]).cost > 0
    assert least_point(cost, [60, 20, 20], moves=[[3, 1, 1]]).point == (12, 4, 4)


@pytest.mark.parametrize("start", [41, 100, 900])
def test_it_finds_a_narrow_dip_at_the_edge_of_a_plateau(start):
    assert least_point(lambda x: 10 + abs(min(x[0], 40) - 39), [start]).point == (39,)


def test_it_leaves_a_plateau_whose_edge_is_a_valley():
    def cost(x):  # Only the lower of two levels binds.
        return 1 + 5 * abs(min(x[0], x[1]) - x[1]) + abs(x[1] - 9) + 9 * (min(x[0] - x[1], 3) > 0)

    assert least_point(cost, [500, 30]).point == (9, 9)


def test_it_takes_whole_and_real_numbers_within_bounds():
    def cost(x):
        assert x[0] >= 3
        assert x[2] <= 0.25
        return (x[0] - 1) ** 2 + (x[1] - math.pi) ** 2 + (x[2] - 1) ** 2

    bounds = {"low": [2.5, -9, -9], "high": [9, 9, 0.25]}
    found = least_point(cost, [20, 0, 0], whole=[True, False, False], **bounds)
    assert found.point == (3, pytest.approx(math.pi, abs=1 / 128), 0.25)


def test_the_best_of_several_starts_wins():
    def cost(x):
        return min((x[0] - 10) ** 2 + 5, (x[0] + 10) ** 2)

    assert least_point(cost, [12]).point == (10,)
    assert least_point(cost, [[12], [-30], [15]]).point == (-10,)


def test_nan_rules_a_point_out():
    assert least_point(lambda x: x[0] if x[0] > 4 else math.nan, [0]).point == (5,)


@given(seed=st.integers(0, 999), budget=st.integers(1, 60))
def test_it_keeps_to_its_budget_and_returns_the_best_point_that_it_saw(seed, budget):
    rng, seen = np.random.default_rng(seed), {}

    def cost(x):
        assert x not in seen
        seen[x] = int(rng.integers(10))
        return seen[x]

    found = least_point(cost, [[0, 0, 0], [5, 5, 5]], stride=4, max_evaluations=budget)
    assert len(seen) <= budget + 2
    assert found.cost == seen[found.point] == min(seen.values())


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"starts": []}, "starts must be a point"),
        ({"starts": [[1, 2], [3]]}, "equal length"),
        ({"low": [0, 0, 0]}, "low must be one value or 2"),
        ({"low": 0.2, "high": 0.8}, "parameter 0 has no value"),
        ({"stride": 0}, "stride must be positive"),
        ({"moves": [[1, 1, 1]]}, "moves must be 2"),
        ({"max_evaluations": 0}, "max_evaluations"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        least_point(sum, **{"starts": [1, 2]} | keywords)


def test_tuning_agrees_with_trying_every_level_and_cap():
    own = problem("PeriodicLostSales", lead_time=3, lost_sale_cost=4)

    def capped(point):
        return make_baseline("capped-base-stock", own, level=point[0], cap=point[1])

    every = itertools.product(range(17, 25), range(4, 9))
    best = min(every, key=lambda point: tuning.trial(capped(point), own, 30_000).cost)
    assert tune_policy(capped, own, [90, 15], low=0, stride=4, steps=30_000).point == best


def best_of(monkeypatch, own, name, **candidates):
    made = {key: make_baseline(name, own, level=level) for key, level in candidates.items()}
    monkeypatch.setattr(tuning, "usual_baselines", lambda _: (made, {}))
    return tuning._best_baseline(own)


def test_the_reference_is_the_cheaper_of_two_close_baselines(monkeypatch):
    # E|D - level| is 25.229 at 1000 and 25.246 at 1001: 0.07% more.
    own = problem("PeriodicLostSales", lead_time=0, mean_demand=1000, lost_sale_cost=1)
    assert best_of(monkeypatch, own, "base-stock", near=1001, best=1000, far=1010) == "best"


def test_the_reference_meets_its_service_targets_if_any_baseline_does(monkeypatch):
    own = problem("MultiClass")
    levels = {"short": 12_000, "dear": 23_000, "enough": 20_000}
    assert best_of(monkeypatch, own, "heuristic", **levels) == "enough"
    assert best_of(monkeypatch, own, "heuristic", shorter=11_000, short=12_000) == "short"
