"""Tables of demand that are too large in all, and Newsvendor's forks with bounded demand."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from helpers import problem
from katinv_gym import TooLargeError

MEANS = np.linspace(5000, 10_000, 1999)
STORES = {"suppliers": [-1] + [0] * 1999, "means": MEANS}


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Network", STORES | {"demand": "geometric"}),
        ("Network", STORES | {"cv": 1.0}),
        ("MultiClass", {"means": MEANS[:1000], "demand": "geometric"}),
    ],
)
def test_many_long_tables_are_refused_before_they_are_built(name, keywords):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="limit is 25,000,000"):
            problem(name, **keywords)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_like_leaves_share_one_table():
    laws = problem("Network", suppliers=[-1] + [0] * 500, means=300, demand="geometric").laws
    assert len(laws) == 500 and len(set(laws)) == 1


def hidden_parameters(demand, size, seed):
    """A sample, and 2,000 draws of the mean and standard deviation given it."""
    newsvendor = problem("Newsvendor", demand=demand, sample_size=size)
    rng = np.random.default_rng(seed)
    sample = newsvendor.draw(rng, 0, (size, 1, 1), newsvendor.draw_hidden(rng, 1)).ravel()
    states = np.tile(newsvendor.state_of(sample.tolist()), (2000, 1))
    means, spreads = newsvendor.forget(states, rng)
    return sample, means, spreads


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_fork_with_uniform_demand_has_the_ends_that_a_large_sample_shows(seed):
    sample, means, spreads = hidden_parameters(stats.uniform(), 500, seed)
    below = sample.min() - (means - 3**0.5 * spreads)
    above = (means + 3**0.5 * spreads) - sample.max()
    assert below.min() >= 0 and above.min() >= 0
    # Each end lies beyond the sample by about an exponential amount with mean range / n.
    assert np.array([below.mean(), above.mean()]) == pytest.approx(np.ptp(sample) / 500, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_fork_with_exponential_demand_starts_just_below_the_sample(seed):
    sample, means, spreads = hidden_parameters(stats.expon(), 500, seed)
    below = sample.min() - (means - spreads)
    assert below.min() >= 0
    # The exact mean is the spread over n. The grid's cells are about as wide as that.
    assert 0.4 < below.mean() / (spreads.mean() / 500) < 2.5
