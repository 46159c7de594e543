import numpy as np
import pytest
from scipy import stats

from helpers import assert_agrees, assert_exact_cost_is_met, case_id, make, play, problem, simulated
from katinv_baselines import make_baseline, score
from katinv_baselines.problems.newsvendor.policies import known_parameter_cost
from katinv_gym import InputError


@pytest.mark.parametrize(
    ("keywords", "costs"),
    [
        ({"holding_cost": 2, "shortage_cost": 5}, [2 * 3, 5 * 2]),
        # Minus the profit: sales at 10 and salvage at 1, less 12 units bought at 4.
        ({"cost_form": "newsboy"}, [48 - 90 - 3, 48 - 120]),
        # Kλ/Q + h(Q/2 + y - X) + (πλ/Q)(X - y)+.
        (
            {
                "cost_form": "qr",
                "lot_size": 20,
                "annual_demand": 100,
                "fixed_cost": 3,
                "shortage_cost": 2,
            },
            [15 + 10 + 3, 15 + 10 - 2 + 10 * 2],
        ),
    ],
)
def test_ledger_with_a_lead_time_of_two_days(keywords, costs):
    env = make(
        "Newsvendor", recorded_demand=[1, 2, 3, 4, 5, 6, 8], sample_size=3, lead_time=2, **keywords
    )
    infos = play(env, [{"level": 12}] * 2)
    assert [info["cost"] for info in infos] == pytest.approx(costs, abs=1e-4)
    assert [info["covered"] for info in infos] == [1, 0]
    env.reset()
    assert env.problem.decode_observation(env.step([0.0])[0])["sample"] == pytest.approx([3, 4, 5])


@pytest.mark.parametrize(
    "keywords",
    [
        {"instance": "normal-n5-M0.99"},
        {"instance": "normal-n5-M0.1"},
        {"instance": "normal-n10-M0.5"},
        {"instance": "gamma3-n5-M0.99"},
        {"instance": "gamma1-n20-M0.1"},
        {"instance": "qr-n5-L5-p15-Q15"},
        {"instance": "service-n5-a0.99"},
        {"demand": "gamma", "shape": 0.7, "lead_time": 4, "objective": "service"},
        {"cost_form": "newsboy", "sample_size": 2},
        {"sample_size": 3, "shortage_cost": 0.05, "cv_range": (0.5, 1.5), "lead_time": 2},
        {"test_mean_range": (200, 300), "test_cv_range": (0.3, 0.4)},
    ],
    ids=case_id,
)
@pytest.mark.parametrize("name", ["plug-in", "biased"])
def test_lemmas_1_4_and_1_7(keywords, name):
    policy = make_baseline(name, problem("Newsvendor", **keywords))
    assert_exact_cost_is_met(policy, 4096)
    run = simulated(policy, 4096)
    assert_agrees(run["covered"], run["elapsed"], policy.exact_service)
    assert policy.exact_cost > known_parameter_cost(policy.problem)


@pytest.mark.slow
def test_only_the_biased_policy_delivers_a_95_percent_target():
    scored = score(None, problem("Newsvendor", objective="service"), precision=0.02)
    for name, rate, verdict in (("plug-in", 0.896, "missed"), ("biased", 0.95, "met")):
        assert scored[name].service.rates[0].value == pytest.approx(rate, abs=0.002)
        assert scored[name].service.verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize("demand", ["normal", stats.logistic()], ids=case_id)
@pytest.mark.parametrize(
    "keywords", [{"shortage_cost": 1}, {"objective": "service", "service_level": 0.5}]
)
def test_the_median_has_a_finite_bias_and_orders_the_mean(demand, keywords):
    params = make_baseline("biased", problem("Newsvendor", demand=demand, **keywords)).params
    assert 0.9 < params["bias"] < 1.4
    assert params["std_factor"] == pytest.approx(0, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["cost", "service"])
@pytest.mark.parametrize(
    ("n", "lead_time", "level"), [(5, 1, 0.95), (3, 1, 0.2), (20, 4, 0.99), (5, 1, 0.5)]
)
def test_the_numerical_bias_agrees_with_the_closed_form(objective, n, lead_time, level):
    keywords = {
        "objective": objective,
        "sample_size": n,
        "lead_time": lead_time,
        "service_level": level,
    }
    closed, numerical = (
        problem("Newsvendor", demand=d, **keywords) for d in ("normal", stats.norm(7, 3))
    )
    expected = make_baseline("biased", closed).params["bias"]
    assert make_baseline("biased", numerical).params["bias"] == pytest.approx(expected, rel=1e-3)
    assert known_parameter_cost(numerical) == pytest.approx(known_parameter_cost(closed), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "demand", [stats.logistic(), stats.laplace(3, 2), stats.gumbel_r(), stats.t(5)], ids=case_id
)
@pytest.mark.parametrize("lead_time", [1, 3])
def test_the_numerical_bias_delivers_the_service_target(demand, lead_time):
    own = problem("Newsvendor", demand=demand, objective="service", lead_time=lead_time)
    run = simulated(make_baseline("biased", own), 8192)
    assert_agrees(run["covered"], run["elapsed"], 0.95)


@pytest.mark.slow
def test_the_numerical_bias_minimises_the_cost():
    own = problem("Newsvendor", demand=stats.gumbel_r())
    best = make_baseline("biased", own)
    for factor in (0.9, 1.1):
        other = make_baseline("biased", own, bias=factor * best.params["bias"])
        assert simulated(other, 4096).cost > simulated(best, 4096).cost


@pytest.mark.parametrize(
    ("demand", "frozen"),
    [("normal", stats.norm(10, 10 / 3**0.5)), ("gamma", stats.gamma(3, scale=10 / 3))],
)
def test_the_bound_is_the_cost_with_known_parameters(demand, frozen):
    own = problem("Newsvendor", demand=demand, mean_range=10, cv_range=3**-0.5)
    level = frozen.ppf(0.95)
    expected = frozen.expect(lambda x: level - x, ub=level) + 19 * frozen.expect(
        lambda x: x - level, lb=level
    )
    scored = score(None, own, precision=0.05)
    assert (scored.reference.kind, scored.reference.cost) == (
        "lower bound",
        pytest.approx(expected),
    )
    assert scored["biased"].gap == pytest.approx(scored["biased"].exact_cost / expected - 1)


def test_test_ranges_move_the_demand_and_not_the_scales():
    trained, tested = problem("Newsvendor"), problem("Newsvendor", test_mean_range=(250, 250))
    assert trained.units == tested.units
    run = (
        simulated(make_baseline("biased", trained), 64),
        simulated(make_baseline("biased", tested), 64),
    )
    assert run[0]["demand"].max() < 100 * 220 < run[1]["demand"].min()


def test_a_constant_history_is_covered():
    for value in (0.0, 0.1, 7.0):
        env = make("Newsvendor", recorded_demand=np.full(40, value), objective="service")
        assert score("biased", env)["biased"].service.rates[0].value == 1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"demand": stats.cauchy()}, "finite mean"),
        ({"demand": stats.t(2)}, "finite variance"),
        ({"demand": stats.poisson(3)}, "continuous"),
        ({"cost_form": "newsboy", "price": 2}, "price > unit_cost"),
        ({"price": 2}, 'needs cost_form="newsboy"'),
        ({"demand": "gamma", "shape": 0.01, "sample_size": 1}, "raise sample_size"),
        ({"sample_size": 1}, "at least 2"),
        ({"test_mean_range": (1e4, 2e4)}, "widen mean_range"),
    ],
    ids=case_id,
)
def test_impossible_problems_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        make("Newsvendor", **keywords)
