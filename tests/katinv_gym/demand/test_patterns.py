import warnings

import numpy as np
import pytest
from scipy import signal

from katinv_gym import make_problem
from katinv_gym.demand.history import DemandHistory, pattern_doubts
from katinv_gym.demand.patterns import find_patterns

RNG = np.random.default_rng
WEEK = [10, 10, 10, 10, 15, 30, 20]


def found(means):
    return find_patterns(RNG(0).poisson(means).astype(float), np.arange(len(means)))


def wave(periods, length):
    return 100 + 50 * np.sin(2 * np.pi * np.arange(periods) / length)


@pytest.mark.parametrize(
    ("means", "length"),
    [
        (np.tile(WEEK, 8), 7),
        (wave(36, 12), 12),
        (wave(156, 52), 52),
        (wave(240, 24), 24),
        (wave(730, 365), 365),
    ],
)
def test_a_season_is_found_with_its_size(means, length):
    trend, season, moving_level = found(means)
    assert (trend, season.periods, moving_level) == (None, length, None)
    assert season[:2] == pytest.approx((means.min(), means.max()), rel=0.25)


def test_a_trend_is_found_beside_a_season():
    trend, season, _ = found(np.tile(WEEK, 24) * np.linspace(4, 2, 168))
    assert (trend.periods, season.periods) == (28, 7)
    assert trend[:2] == pytest.approx((15 * 3.84, 15 * 2.16), abs=4.5)  # Three standard errors.


def test_a_step_is_a_trend_and_one_long_season_a_moving_level():
    assert found(np.repeat([5, 9], 60)).trend[:2] == pytest.approx((5, 9), abs=2)
    assert found(20 + 30 * np.sin(np.linspace(0, np.pi, 360))).moving_level.periods == 60


def test_demand_that_only_lingers_is_seldom_a_pattern():
    series = 50 + signal.lfilter([1], [1, -0.6], RNG(0).normal(size=(100, 200)))
    assert sum(any(find_patterns(one, np.arange(200))) for one in series) <= 3


def test_unknown_periods_do_not_shift_the_season():
    values = RNG(0).poisson(np.tile(WEEK, 20)).astype(float)
    values[RNG(1).random(140) < 0.2] = np.nan
    (doubt,) = pattern_doubts(DemandHistory.of(values[:, None], "day"))
    assert "a season of 7 days" in doubt


@pytest.mark.parametrize("env", ["LostSales", "UnitBacklog"])
def test_shorter_gaps_are_rising_demand(env):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_problem(env, recorded_demand=RNG(0).exponential(np.linspace(2, 0.4, 400)))
    assert [str(warning.message)[:12] for warning in caught] == ["demand rises"]
