"""Attacks on the words of a score: "lower bound", "met", "reached"."""

import numpy as np
import pytest
from scipy import stats

from helpers import assert_agrees, problem, simulated
from katinv_baselines import make_baseline, score, score_suite
from katinv_baselines.catalogue.baseline import OPTIMUM, Reference
from katinv_baselines.problems.multi_class import relaxed
from katinv_baselines.results.statistics import scored_cost
from katinv_baselines.scoring import score_problem

QUICK = {"baselines": (), "precision": 0, "max_steps": 300_000}


def loud_notes(scored):
    return [note for note in scored.notes if note.startswith("WARNING")]


@pytest.mark.slow
def test_a_tight_service_level_is_judged_by_what_it_allows():
    own = problem("Newsvendor", objective="service", service_level=0.999, sample_size=50)
    scored = score(None, own, baselines=["plug-in"], precision=0, max_steps=10**6)
    assert (1 - make_baseline("plug-in", own).exact_service) / 0.001 == pytest.approx(1.8, abs=0.1)
    assert scored["plug-in"].service.tolerances == pytest.approx([5e-5])
    assert scored["plug-in"].service.verdict == "missed"
    given = score("plug-in", own, tolerance=0.005, **QUICK)
    assert given["plug-in"].service.verdict == "met"


@pytest.mark.slow
def test_tight_backorder_targets_and_the_bound_at_the_rates_reached():
    own = problem("MultiClass", targets=[0.002, 0.004])
    looser = problem("MultiClass", targets=[0.0045, 0.006])
    level = make_baseline("heuristic", looser).params["level"]
    policy = make_baseline("heuristic", own, level=level, weights=[0.0045 * 5, 0.006])
    options = QUICK | {"max_steps": 10**6}
    assert score({"cheap": policy}, own, **options)["cheap"].service.verdict == "missed"

    scored = score({"cheap": policy}, own, tolerance=0.005, **options)
    cheap = scored["cheap"]
    assert cheap.service.verdict == "met" and cheap.gap == pytest.approx(-0.118, abs=0.003)
    # It is the relaxed policy for the looser targets, so it costs just their bound.
    assert abs(cheap.service.gap_at_rates.value) <= 2 * cheap.service.gap_at_rates.half_width < 0.01
    assert "only for policies that meet every target exactly" in loud_notes(scored)[0]
    assert "gap to the bound at the rates that it reached" in str(scored)


@pytest.mark.slow
def test_a_target_is_not_met_just_because_no_miss_was_seen():
    own = problem("Newsvendor", objective="service", service_level=0.99999, sample_size=50)
    service = score("biased", own, max_steps=1600)["biased"].service
    assert service.rates[0].value == 1 and service.verdict == "undecided"


@pytest.mark.slow
def test_the_finite_bound_with_periods_of_very_different_size():
    keywords = {"objective": "cost", "finite_horizon": True, "horizon": 20, "lead_time": 1}
    own = problem(
        "MultiClass", means=[[1]] * 19 + [[5000]], backlog_costs=[[1]] * 19 + [[4e-4]], **keywords
    )
    solved = relaxed.solve(own)
    assert solved.bound == pytest.approx(52.63, abs=0.01) and solved.bound < solved.cost
    run = simulated(make_baseline("heuristic", own), 100_000)
    assert_agrees(run["cost"], run["elapsed"], solved.cost)


def random_multi_class(seed):
    rng = np.random.default_rng(seed)
    classes, lead_time = int(rng.integers(1, 5)), int(rng.integers(0, 4))
    keywords = {"lead_time": lead_time, "cv": rng.uniform(0.05, 0.8, classes)}
    shape = (classes,)
    if seed % 2:
        horizon = lead_time + int(rng.integers(2, 12))
        shape = (horizon, classes)
        keywords |= {"finite_horizon": True, "horizon": horizon}
    keywords["means"] = means = 10 ** (4 * rng.choice([0, 1, rng.random()], shape))
    keywords["unit_cost"] = rng.uniform(0, 3, shape[:-1]) * rng.integers(0, 2)
    if seed % 2 or seed % 4:
        # By the largest period: a dear shortage after a large period is too rare to simulate.
        costs = 10 ** rng.uniform(-1, 1.5, shape) / means.reshape(-1, classes).max(axis=0)
        return problem("MultiClass", objective="cost", backlog_costs=costs, **keywords)
    return problem("MultiClass", targets=10 ** rng.uniform(-2, 0, classes), **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_no_baseline_is_significantly_below_the_bound(seed):
    own, names = random_multi_class(seed), ("heuristic", "priority", "proportional")
    reference = score_problem.reference_for(own)
    assert reference.kind == "lower bound"
    lanes = 64 if not own.finite_horizon else 10_000
    errors = stats.t.isf(0.01 / (100 * len(names)), lanes - 1)  # Bonferroni's allowance.
    runs = [simulated(make_baseline(name, own), lanes) for name in names]
    for run in runs:
        rates = scored_cost(run) / run["elapsed"]
        assert rates.mean() + errors * stats.sem(rates) >= reference.exact_cost
    carried = (reference.carried or scored_cost)(runs[0])  # Nor is the bound needlessly low.
    assert_agrees(carried, runs[0]["elapsed"], reference.exact_cost, 4.5, 1e-3 * own.cost_scale)


@pytest.mark.slow
def test_it_prints_the_precision_that_it_reached():
    scored = score(None, problem("MultiClass", "low-N2-L4"), baselines=(), tolerance=1)
    assert scored.stopped_by == "small cost"
    assert scored.reached == pytest.approx((scored.ci_high - scored.cost) / scored.cost)
    assert scored.reached > 0.01 and f"reached ±{scored.reached + 5e-5:.2%}" in str(scored)


def test_a_drifting_policy_does_not_claim_the_precision():
    own = problem("MultiClass", means=[1], cv=1, objective="cost")

    class KeepsPace:  # Its stock is a random walk.
        def predict(self, obs):
            return np.tile(own.encode_action(own.mean_demands.sum()), (*obs.shape[:-1], 1))

    scored = score(KeepsPace(), own, baselines=(), precision=0.02)
    assert scored.stopped_by == "drift" and scored.reached > 0.02
    assert "±2.00%" not in str(scored)


class StopsEarly:
    """A baseline that counts steps, and orders nothing in the last few of a replication."""

    def __init__(self, baseline, last, nothing):
        self.baseline, self.nothing = baseline, nothing
        self.stop = sum(baseline.problem.scoring_window) - last

    def predict(self, obs, state=None):
        steps, actions = state or 0, self.baseline.predict(obs)[0]
        if steps >= self.stop:
            actions[..., : len(self.nothing)] = self.nothing
        return actions, steps + 1


def test_the_end_of_the_window_saves_no_purchases():
    own = problem("MultiClass", "cost-N2-L6", unit_cost=10)
    scored = score(StopsEarly(make_baseline("heuristic", own), 7, [-1]), own, **QUICK)
    assert scored.cost == pytest.approx(scored["heuristic"].cost, rel=1e-9) and scored.gap > 0
    assert "may count steps" in loud_notes(scored)[0]


@pytest.mark.slow
def test_skipping_the_last_fixed_costs_is_flagged_in_a_score_and_a_suite():
    def factory(env, seed):
        return StopsEarly(make_baseline("optimal", env), 7, [-1, -1, -1])

    suite = score_suite(factory, [("UnitBacklog", "cv0.1-L75-p0.5-K10")], seeds=[0], **QUICK)
    below, counts = loud_notes(suite.scores["UnitBacklog:cv0.1-L75-p0.5-K10"][0])
    assert "significantly below the proven optimum" in below and "may count steps" in counts
    assert str(suite).count("WARNING") == 2


@pytest.mark.slow
def test_a_false_optimum_would_be_shouted_about(monkeypatch):
    assert loud_notes(score(None, "UnitBacklog")) == []
    false = Reference("no-delay", OPTIMUM, "no-delay")
    monkeypatch.setattr(score_problem, "reference_for", lambda problem: false)
    assert len(loud_notes(score(None, "UnitBacklog"))) == 2


def test_an_exact_cost_is_not_carried_to_another_custom_distribution():
    first, second = (
        problem("UnitBacklog", interdemand=stats.rv_histogram((shares, [5, 10, 15]))())
        for shares in ([1, 2], [2, 1])
    )
    assert first.same_as(first) and not first.same_as(second)
