import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from helpers import assert_exact_cost_is_met, case_id, column, make, play, problem
from katinv_baselines import delayed_cost, make_baseline, score
from katinv_baselines.problems.unit_backlog import costs, lot_size
from katinv_gym import InputError, rollout

FAMILIES = ["normal", "gamma", "weibull", "uniform", "exponential"]


def both(own):
    return make_baseline("no-delay", own), make_baseline("delayed", own)


def test_ledger_from_a_backlogged_start():
    # Demands at 10, 20 and 30. Three units are ordered at 0 and one at 5; they arrive at 12 and 17.
    keywords = {"holding_cost": 1, "backlog_cost": 4, "fixed_cost": 7, "initial_stock": -1}
    env = make(
        "UnitBacklog", recorded_demand=[10, 10, 10], mean_interdemand=5, lead_time=12, **keywords
    )
    infos = play(
        env,
        [
            {"now": 3, "delay": 5, "later": 1},
            {"delay": 11, "later": 2},
            {"now": 1, "delay": 0, "later": 1},
        ],
    )
    assert column(infos, "ordered") == [4, 0, 2]
    assert column(infos, "fixed_cost") == [14, 0, 7]
    assert column(infos, "backlog_cost") == pytest.approx([4 * 10, 4 * 2 * 2, 0])
    assert column(infos, "holding_cost") == pytest.approx([0, 5 + 2 * 3, 10])
    assert column(infos, "filled") == [0, 1, 1]


@pytest.mark.slow
def test_the_default_problem_has_the_known_optimum():
    plain, delayed = both(problem("UnitBacklog"))
    assert (round(plain.exact_cost, 4), round(delayed.exact_cost, 4)) == (0.1615, 0.1204)
    assert score(None, plain.problem).reference.kind == "proven optimum"


@pytest.mark.parametrize(
    "family", [*FAMILIES, stats.beta(2, 3, scale=20), stats.lognorm(0.6, scale=8)], ids=case_id
)
@pytest.mark.parametrize("fixed_cost", [0, 8])
def test_simulated_costs_agree_with_the_exact_ones(family, fixed_cost):
    own = problem("UnitBacklog", interdemand=family, cv=0.45, lead_time=17, fixed_cost=fixed_cost)
    for policy in both(own):
        assert_exact_cost_is_met(policy)


@pytest.mark.parametrize("policy", [(-3, 2, 4.0), (-1, 1, 12.0), (0, 3, math.inf), (4, 2, 7.0)])
def test_any_policy_has_its_exact_cost(policy):
    own = problem("UnitBacklog", interdemand="gamma", cv=0.5, fixed_cost=3)
    given = make_baseline(
        "delayed", own, **dict(zip(("reorder_point", "quantity", "delay"), policy, strict=True))
    )
    assert given.exact_cost == delayed_cost(own, *policy)
    assert_exact_cost_is_met(given)


def test_one_unit_agrees_with_equation_3_2():
    own = problem("UnitBacklog", interdemand="weibull", cv=0.4, lead_time=4)
    gaps, delay = own.gaps, 3.0
    cost = integrate.quad(gaps.cdf, 0, 4 + delay)[0] + 0.3 * (10 - 4 - delay)
    cost -= 0.7 * integrate.quad(gaps.cdf, 0, delay)[0]
    assert delayed_cost(own, 0, 1, delay) == pytest.approx(cost / 10, rel=1e-7)


def test_the_three_cases_of_proposition_3_1():
    def first_unit(**keywords):
        own = problem("UnitBacklog", interdemand="gamma", cv=0.5, **keywords)
        return own, make_baseline("delayed", own).params

    assert first_unit(lead_time=12)[1]["reorder_point"] == 1  # At once, ahead of the next unit.
    own, waits = first_unit(lead_time=3)
    assert waits["reorder_point"] == 0
    assert 1 - own.gaps.sf(waits["delay"] + 3) / own.gaps.sf(waits["delay"]) == pytest.approx(0.3)
    # The hazard never passes 0.4, so Φ_t(0.5) stays below 0.3: wait for the demand.
    assert first_unit(lead_time=0.5)[1] == {"reorder_point": -1, "quantity": 1, "delay": 0}


def exhaustive_cost(own):
    """Every (r, Q) in a wide box, and a grid of delays that is refined around each good one."""
    unit = costs.unit_costs(own)
    indices = range(
        unit.first_index - own.quantity_cap - 3, unit.first_index + own.quantity_cap + 3
    )
    delays = np.append(0, own.gaps.ppf([0.99, 0.9999]).max() * np.linspace(0.02, 1, 40))
    each = np.cumsum([[unit.lot(i - 1, 1, delay) for delay in delays] for i in indices], axis=0)
    found = sorted(
        (
            (lots := each[k + quantity] - each[k]).min() / quantity + own.fixed_cost / quantity,
            indices[k],
            quantity,
            lots.argmin(),
        )
        for quantity in range(1, own.quantity_cap + 3)
        for k in range(len(indices) - quantity)
    )
    return min(
        unit.rate(point, quantity, delay)
        for _, point, quantity, at in found[:3]
        for delay in np.linspace(delays[max(at - 1, 0)], delays[min(at + 1, 40)], 25)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_lot_size_algorithm_finds_what_an_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    ratio = rng.uniform(0.08, 0.92)
    keywords = {"holding_cost": 1 - ratio, "backlog_cost": ratio, "fixed_cost": rng.uniform(0, 25)}
    family = FAMILIES[seed % 5]
    own = problem(
        "UnitBacklog",
        interdemand=family,
        cv=rng.uniform(0.05, 0.55),
        lead_time=rng.uniform(0, 60),
        **keywords,
    )
    lot, lower, upper = lot_size.best_delayed(costs.unit_costs(own))
    searched = exhaustive_cost(own)
    assert searched * (1 - 2e-5) <= lot.cost <= searched * (1 + 1e-7)
    assert lower <= lot.quantity <= min(upper, own.quantity_cap)


@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.1, 0.5, 1.0, 1.4])
@pytest.mark.parametrize(("lead_time", "fixed_cost"), [(3, 0), (25, 0), (140, 10)])
def test_numerical_convolution_agrees_with_the_gamma_closed_form(cv, lead_time, fixed_cost):
    keywords = {"lead_time": lead_time, "fixed_cost": fixed_cost}
    named = problem("UnitBacklog", interdemand="gamma", cv=cv, **keywords)
    frozen = problem("UnitBacklog", interdemand=stats.gamma(cv**-2, scale=10 * cv**2), **keywords)
    for closed, numerical in zip(both(named), both(frozen), strict=True):
        assert numerical.exact_cost == pytest.approx(closed.exact_cost, rel=1e-4)


def test_numerical_convolution_agrees_with_the_uniform_closed_form():
    named = problem("UnitBacklog", interdemand="uniform", cv=0.4, fixed_cost=4)
    frozen = problem("UnitBacklog", interdemand=named.gaps, fixed_cost=4)
    assert both(frozen)[1].exact_cost == pytest.approx(both(named)[1].exact_cost, rel=1e-4)


@pytest.mark.parametrize("fixed_cost", [0, 10])
def test_delay_saves_nothing_with_exponential_times(fixed_cost):
    plain, delayed = both(problem("UnitBacklog", interdemand="exponential", fixed_cost=fixed_cost))
    assert delayed.params == plain.params
    demand = np.arange(60)  # The textbook cost: the position is uniform, lead-time demand Poisson.
    net = plain.params["reorder_point"] + 1 + np.arange(plain.params["quantity"])[:, None] - demand
    holding = (np.maximum(0.3 * net, -0.7 * net) @ stats.poisson.pmf(demand, 2.5)).mean()
    assert plain.exact_cost == pytest.approx(holding + fixed_cost / 10 / plain.params["quantity"])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES[:4])
def test_the_optimal_cost_vanishes_with_the_variation(family):
    for cv in (1e-2, 1e-3, 1e-5):
        plain, delayed = both(problem("UnitBacklog", interdemand=family, cv=cv))
        assert 0 < delayed.exact_cost < cv
        assert plain.exact_cost == pytest.approx(0.15, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_lead_time_zero_costs_nothing(family):
    scored = score(None, problem("UnitBacklog", interdemand=family, lead_time=0))
    assert (scored.reference.cost, scored.cost, scored.gap_unit) == (0, 0, "cost")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_lead_time_of_200_gaps_solves(family):
    plain, delayed = both(problem("UnitBacklog", interdemand=family, lead_time=2000, fixed_cost=3))
    assert delayed.exact_cost <= plain.exact_cost
    assert_exact_cost_is_met(delayed, lanes=16)


@pytest.mark.parametrize(
    ("keywords", "increasing"),
    [
        ({"interdemand": stats.lognorm(0.5, scale=9)}, False),
        ({"interdemand": stats.lognorm(0.25, scale=9)}, False),
        ({"interdemand": "weibull", "cv": 1.3}, False),
        ({"interdemand": stats.weibull_min(0.8, scale=9)}, False),
        ({"interdemand": stats.weibull_min(1.0, scale=9)}, True),
        ({"interdemand": stats.beta(2, 3, scale=20)}, True),
        *(({"interdemand": family, "cv": 0.4}, True) for family in FAMILIES),
    ],
    ids=case_id,
)
def test_a_falling_hazard_is_found(keywords, increasing):
    assert (
        costs.unit_costs(problem("UnitBacklog", **keywords)).increasing_failure_rate == increasing
    )


def test_time_never_runs_backwards():
    own = problem("UnitBacklog", cv=1.0)
    gaps = own.draw(np.random.default_rng(0), 0, (20_000, 1, 1), None).ravel()
    assert gaps.min() >= 0
    assert stats.kstest(gaps, stats.truncnorm(-1, np.inf, 10, 10).cdf).pvalue > 0.001
    with pytest.raises(InputError, match="cannot be negative"):
        problem("UnitBacklog", interdemand=stats.norm(10, 20))


@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.2, 0.5])
def test_a_frozen_normal_is_truncated_as_the_named_one_is(cv):
    frozen = problem("UnitBacklog", interdemand=stats.norm(10, 10 * cv))
    policy = both(pickle.loads(pickle.dumps(frozen)))[1]
    assert policy.exact_cost == pytest.approx(
        both(problem("UnitBacklog", cv=cv))[1].exact_cost, rel=1e-4
    )
    assert_exact_cost_is_met(policy)
    assert score(None, frozen, precision=0.1).reference.kind == "proven optimum"


def test_bursts_of_demand_never_fill_the_pipeline():
    env = make("UnitBacklog", interdemand="gamma", cv=4.0)
    order_one = env.problem.encode_action(now=1)
    assert rollout(lambda obs: order_one, env, 20_000)["ordered"][0] == 20_000


@pytest.mark.parametrize("quantity", [3, 11, 13, 17])
def test_the_window_cuts_order_cycles_without_bias(quantity):
    # Demand is nearly regular, so a part of a cycle in the window would be many standard errors.
    own = problem("UnitBacklog", cv=0.001, fixed_cost=150)
    assert_exact_cost_is_met(make_baseline("delayed", own, reorder_point=0, quantity=quantity), 256)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "cv", "fixed_cost"), [("gamma", 5, 0), ("weibull", 3, 5), ("gamma", 2, 20)]
)
def test_bursty_demand_gets_the_best_undelayed_policy_and_a_delayed_one_no_worse(
    family, cv, fixed_cost
):
    own = problem("UnitBacklog", interdemand=family, cv=cv, fixed_cost=fixed_cost)
    plain, delayed = both(own)
    searched = min(delayed_cost(own, r, q) for r in range(-15, 25) for q in range(1, 15))
    assert delayed.exact_cost <= plain.exact_cost == pytest.approx(searched)
