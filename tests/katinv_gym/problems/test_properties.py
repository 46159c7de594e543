"""Invariants over parameters and actions, with Numba's bounds checks on (see conftest.py)."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import helpers
from katinv_baselines import make_baseline
from katinv_baselines.problems.periodic_lost_sales import heuristics
from katinv_gym import TooLargeError, rollout
from katinv_gym.problems.lost_sales import kernel
from katinv_gym.problems.periodic_lost_sales import kernel as periodic_kernel

cost = st.floats(0.01, 1000)
time = st.sampled_from([0.0, 0.3, 1.0]) | st.floats(0, 60)
PARAMETERS = {
    "LostSales": {
        "demand_rate": st.floats(0.01, 1),
        "lead_time": time,
        "holding_cost": cost,
        "lost_sale_cost": cost | st.just(0),
        "max_orders": st.integers(1, 8),
        "initial_stock": st.integers(0, 30),
    },
    "UnitBacklog": {
        "interdemand": st.sampled_from(["normal", "gamma", "weibull", "uniform", "exponential"]),
        "mean_interdemand": st.floats(1, 30),
        "cv": st.floats(0.01, 0.57),
        "lead_time": time,
        "backlog_cost": st.floats(0.05, 10),
        "fixed_cost": st.floats(0, 100),
        "initial_stock": st.integers(-30, 30),
    },
    "PeriodicLostSales": {
        "demand": st.sampled_from(["poisson", "geometric"]),
        "mean_demand": st.floats(0.01, 8),
        "lead_time": st.integers(0, 5),
        "lost_sale_cost": st.floats(0, 20),
        "continuous": st.booleans(),
        "initial_stock": st.integers(0, 30),
    },
    "MultiClass": {
        "means": st.lists(st.floats(0.01, 1e4), min_size=1, max_size=50),
        "cv": st.floats(0.01, 2),
        "lead_time": st.integers(0, 12),
        "unit_cost": st.floats(0, 3),
        "objective": st.sampled_from(["service", "cost"]),
        "initial_stock": st.floats(-1e4, 1e4),
    },
    "RandomLeadTime": {
        "demand_rate": st.floats(0.01, 20),
        "lead_time_distribution": st.sampled_from(["exponential", "uniform", "pareto", "fixed"]),
        "mean_lead_time": st.floats(0.01, 5),
        "backlog_cost": cost,
        "max_order": st.integers(2, 30),
        "initial_stock": st.integers(-30, 30),
    },
    "Newsvendor": {
        "demand": st.sampled_from(["normal", "gamma"]),
        "shape": st.floats(0.1, 50),
        "sample_size": st.integers(2, 30),
        "lead_time": st.integers(1, 40),
        "shortage_cost": cost,
        "objective": st.sampled_from(["service", "cost"]),
    },
}
UNTUNED = {
    "LostSales": [
        ("base-stock", {}),
        ("myopic", {}),
        ("stockout-threshold", {"threshold": 0.2}),
        ("grid-optimal", {"ticks": 5}),
    ],
    "UnitBacklog": [("no-delay", {})],
    "PeriodicLostSales": [("myopic", {}), ("base-stock", {"level": 9}), ("optimal", {})],
    "MultiClass": [("heuristic", {}), ("priority", {}), ("proportional", {})],
    "RandomLeadTime": [("base-stock", {}), ("generalized-base-stock", {"level": 9, "slope": 3})],
    "Newsvendor": [("plug-in", {}), ("biased", {})],
}
styles = st.sampled_from(["lowest", "highest", "corners", "random"])


def make(name, **keywords):
    try:
        return helpers.make(name, **keywords)
    except TooLargeError as error:  # A tiny sample of very skewed demand is past a stated limit.
        assert "so small a sample" in str(error)
        reject()


def actions(env, style, count, seed=0):
    rng, space = np.random.default_rng(seed), env.action_space
    shape = (count, *space.shape)
    drawn = {
        "lowest": np.zeros(shape),
        "highest": np.ones(shape),
        "corners": rng.integers(0, 2, shape),
        "random": rng.random(shape),
    }[style]
    if space.shape:
        return (2 * drawn - 1).astype(np.float32)
    return np.rint(drawn * (space.n - 1)).astype(int)


def test_bounds_checks_are_on():
    with pytest.raises(IndexError):
        kernel.start(np.zeros(1), np.zeros((1, 1)), np.zeros((1, 0)), np.zeros((1, 1), np.float32))


@pytest.mark.parametrize("name", PARAMETERS)
@given(data=st.data(), style=styles)
def test_whole_episodes_stay_in_the_space_and_conserve_stock(name, data, style):
    env = make(name, **data.draw(st.fixed_dictionaries(PARAMETERS[name])))
    own, seen = env.problem, [env.reset(seed=0)[0]]

    def position():
        levels = own.levels(env._lanes.state[0])
        return levels["on_hand"] - levels["backlog"] + levels["on_order"]

    first, infos = position(), []
    for action in actions(env, style, own.episode_steps):
        obs, *_, info = env.step(action)
        seen.append(obs)
        infos.append(info)
    space, seen = env.observation_space, np.array(seen)
    assert ((seen >= space.low) & (seen <= space.high)).all()
    assert np.isfinite([info["cost"] for info in infos]).all()
    total = {key: sum(info[key] for info in infos) for key in ("ordered", "demand", "filled")}
    if name == "MultiClass":  # The state has met the next period's demand, and info the first's.
        total["demand"] += env._lanes.state[0, 2 + own.classes :][: own.classes].sum()
        total["demand"] -= infos[0]["demand"]
    if name != "Newsvendor":
        gone = total["filled" if "LostSales" in name else "demand"]
        assert position() == pytest.approx(first + total["ordered"] - gone, rel=1e-9, abs=1e-5)


@pytest.mark.parametrize("name", PARAMETERS)
@given(data=st.data(), style=styles)
def test_baselines_act_in_the_space_in_any_state(name, data, style):
    keywords = data.draw(st.fixed_dictionaries(PARAMETERS[name]))
    baseline, fixed = data.draw(st.sampled_from(UNTUNED[name]))
    if baseline == "grid-optimal":
        keywords["lead_time"] += 0.1 / keywords["demand_rate"]
    if baseline == "optimal":
        keywords["lead_time"] %= 3
    env = make(name, **keywords)
    seen = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions(env, style, 50))]
    chosen, _ = make_baseline(baseline, env, **fixed).predict(seen)
    assert all(action in env.action_space for action in chosen)


@given(keywords=st.fixed_dictionaries(PARAMETERS["MultiClass"]), style=styles)
def test_any_action_keeps_constraints_c1_to_c5(keywords, style):
    env = make("MultiClass", **keywords)
    env.reset(seed=0)
    for action in actions(env, style, 40):
        stock, *rest = env._lanes.state[0, 1:]
        owed = np.array(rest[: env.problem.classes])
        info = env.step(action)[4]
        given_out, rounding = info["allocated"], 1e-9 * (1 + owed.sum())
        assert (given_out >= 0).all() and (given_out <= owed).all()
        assert given_out.sum() <= min(stock, owed.sum()) + rounding
        assert info["holding_cost"] == pytest.approx(
            stock - given_out.sum(), abs=rounding + 1e-9 * stock
        )
        assert info["backorders"] == pytest.approx(owed - given_out, abs=rounding)
        assert info["ordered"] >= 0


@pytest.mark.parametrize("lead_time", range(7))
def test_flat_indices_stay_in_bounds(lead_time, monkeypatch):
    """Numba checks no index into `.flat`, so the same code runs in plain Python too."""
    own = helpers.problem("PeriodicLostSales", lead_time=lead_time)
    policy = make_baseline("base-stock", own, level=5 * lead_time + 7)
    in_python = SimpleNamespace(predict=lambda obs: policy.predict(obs)[0])
    expected = rollout(policy, own, 30, lanes=19)["cost"]
    monkeypatch.setattr(periodic_kernel, "_step", periodic_kernel._step.py_func)
    monkeypatch.setattr(type(own), "step_kernel", periodic_kernel.step.py_func)
    monkeypatch.setattr(heuristics, "_orders", heuristics._orders.py_func)
    policy.function = policy.function.py_func
    assert rollout(in_python, own, 30, lanes=19)["cost"].tolist() == expected.tolist()
