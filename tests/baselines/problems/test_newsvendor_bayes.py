import numpy as np
import pytest
from scipy import optimize, stats

from helpers import assert_agrees, problem
from katinv_agents import load_shipped
from katinv_baselines import make_baseline, score, score_suite
from katinv_baselines.problems.newsvendor.policies import known_parameter_cost


@pytest.mark.slow
def test_the_prototypes_figures_and_the_shipped_agents():
    own = problem("Newsvendor", "normal-n5-M0.95")
    agents = {"best": load_shipped(own), "ppo": load_shipped(own, "ppo")}
    scored = score(agents, own, max_steps=3_000_000, precision=0)
    assert scored["bayes"].gap == pytest.approx(0.216, abs=0.004)
    assert scored["bayes"].versus["biased"].value == pytest.approx(-0.054, abs=0.005)
    assert all(scored[name].versus["bayes"].high > 0 for name in agents)


def family(demand, means, cvs):
    if demand == "normal":
        return stats.norm(means, means * cvs)
    if demand == "gamma":
        return stats.gamma(3, scale=means / 3)
    if demand == "poisson":
        return stats.poisson(means)
    excess = np.maximum(cvs**2 * means - 1, 1e-7)
    return stats.nbinom(means / excess, 1 / (1 + excess))


def hidden(own, count):
    rng = np.random.default_rng(0)
    return rng.uniform(*own.mean_range, count), rng.uniform(*own.cv_range, count)


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["normal", "gamma", "poisson", "negative-binomial"])
@pytest.mark.parametrize("sample", [[90, 120, 75, 101, 99], [19, 22, 21, 25, 18]], ids=str)
def test_the_level_is_the_predictive_quantile_by_monte_carlo(demand, sample):
    own = problem("Newsvendor", demand=demand)
    means, cvs = hidden(own, 60_000)
    weights = (
        np.exp(family(demand, means, cvs).logpdf(np.c_[sample]).sum(axis=0))
        if not own.is_discrete
        else np.exp(family(demand, means, cvs).logpmf(np.c_[sample]).sum(axis=0))
    )
    likely = weights > 1e-6 * weights.max()
    drawn = family(demand, means[likely], cvs[likely])
    expected = optimize.brentq(
        lambda level: np.average(drawn.cdf(level), weights=weights[likely]) - 0.95,
        0,
        2000,
        xtol=0.01,
    )
    action, _ = make_baseline("bayes", own).predict(own.encode_observation(sample))
    assert own.decode_action(action)["level"] == pytest.approx(expected, rel=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["poisson", "negative-binomial"])
def test_discrete_demand_has_its_bound_and_bayes_is_the_best_baseline(demand):
    own = problem("Newsvendor", demand=demand)
    drawn = family(demand, *hidden(own, 100_000))
    left = drawn.ppf(0.95) - drawn.rvs(random_state=1)
    assert_agrees(np.maximum(left, -19 * left), np.ones_like(left), known_parameter_cost(own))
    scored = score(None, own, max_steps=100_000)
    assert all(result.versus["bayes"].high >= 0 for result in scored)
    assert scored["plug-in"].versus["bayes"].low > 0 < scored["bayes"].gap_low


def test_a_suite_pools_the_gap_to_bayes_and_says_so():
    entries = [("Newsvendor", "normal-n5-M0.95")]
    scored = score_suite(lambda env, seed: "biased", entries, seeds=[0], precision=0.02)
    (result,) = scored.own_results("Newsvendor:normal-n5-M0.95")
    assert scored.mean.value == result.versus["bayes"].value < 0.07 < result.gap
    assert "bayes (" in str(scored)
