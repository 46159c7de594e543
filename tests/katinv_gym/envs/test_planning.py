import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import assert_agrees, make
from katinv_baselines import baseline_names, make_baseline
from katinv_gym import InputError, env_ids, rollout

# Retail plays recorded sales, so it has no other future to draw.
every_env = pytest.mark.parametrize("env_id", [one for one in env_ids() if "Retail" not in one])


def wander(env, seed, steps):
    obs, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(steps):
        obs = env.step(env.action_space.sample())[0]
    return obs


def future(env, steps=8):
    env.action_space.seed(0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(steps)]
    return [(info["cost"], info["demand"], info["elapsed"]) for info in infos]


@every_env
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), steps=st.integers(0, 40))
def test_resetting_to_a_decoded_state_gives_the_same_observation(env_id, seed, steps):
    env = make(env_id)
    obs = wander(env, seed, steps)
    again, _ = env.reset(seed=1, options={"state": env.problem.decode_observation(obs)})
    assert again == pytest.approx(obs, rel=1e-5, abs=1e-5)


@every_env
def test_the_state_behind_that_observation_is_the_same_too(env_id):
    env, other = make(env_id), make(env_id)
    obs = wander(env, 0, 6)
    other.reset(options={"state": env.problem.decode_observation(obs)})
    policy = make_baseline(baseline_names(env)[0], env)
    first, second = (
        rollout(policy, env, 12, lanes=2000, start=one)["cost"] for one in (env, other)
    )
    assert_agrees(first - second, np.ones(2000), 0, slack=0.01 * abs(first.mean()))


@every_env
def test_a_fork_has_the_same_state_and_another_future(env_id):
    env, untouched = make(env_id), make(env_id)
    obs = wander(env, 0, 6)
    wander(untouched, 0, 6)
    assert np.array_equal(env.fork(1).present().observation, obs)
    assert future(env.fork(1)) == future(env.fork(1)) != future(env.fork(2))
    assert future(env.fork(0)) != future(env) == future(untouched)


@every_env
def test_a_vector_env_starts_from_a_state(env_id):
    env = make(env_id)
    obs = wander(env, 0, 4)
    state = env.problem.decode_observation(obs)
    batch, _ = gym.make_vec(env_id, 3).reset(seed=0, options={"state": state})
    assert batch == pytest.approx(np.tile(obs, (3, 1)), rel=1e-5, abs=1e-5)


def test_a_fork_of_a_history_uses_the_fitted_model():
    env = make("PeriodicLostSales", recorded_demand=[3] * 20 + [777] * 20)
    wander(env, 0, 25)
    assert max(demand for _, demand, _ in future(env.fork(0))) < 20
    run = rollout(lambda obs: 0, env, 50, lanes=64, start=env)
    assert_agrees(run["demand"], run["elapsed"], 3)


@pytest.mark.slow
def test_a_newsvendors_fork_knows_the_sample_and_not_the_hidden_mean():
    env = make("Newsvendor", demand="gamma", shape=1, sample_size=1, mean_range=(20, 200))
    env.reset(seed=0, options={"state": {"sample": [30.0]}})
    means = np.linspace(20, 200, 2001)
    expected = np.average(means, weights=np.exp(-30 / means) / means)
    run = rollout(make_baseline("plug-in", env), env, 1, lanes=20_000, start=env)
    assert_agrees(run["demand"], run["elapsed"], expected)


@pytest.mark.slow
def test_a_look_ahead_improves_on_base_stock_and_does_not_beat_the_optimum():
    env = make("PeriodicLostSales", instance="poisson-p9-L2")
    own, base, best = env.problem, make_baseline("base-stock", env), make_baseline("optimal", env)
    known = {}

    def look_ahead(obs):
        if obs.tobytes() not in known:
            start = own.decode_observation(obs)
            usual = int(base.predict(obs)[0])
            orders = range(max(usual - 3, 0), min(usual + 3, own.order_cap + 1))
            costs = [
                rollout(base, env, 12, lanes=512, start=start, first_action=a).cost for a in orders
            ]
            known[obs.tobytes()] = orders[int(np.argmin(costs))]
        return known[obs.tobytes()]

    ours, plain, least = (
        rollout(policy, env, 2000, lanes=64, warmup=50)["cost"]
        for policy in (look_ahead, base, best)
    )
    for other, sign in ((plain, -1), (least, 1)):
        difference = ours - other
        standard_errors = sign * difference.mean() / (difference.std(ddof=1) / 8)
        assert standard_errors > (4 if sign < 0 else -3)


@pytest.mark.parametrize(
    ("name", "state", "cause"),
    [
        ("PeriodicLostSales", {"on_hand": -1, "pipeline": [0, 0, 0]}, "on_hand must be at least 0"),
        ("PeriodicLostSales", {"on_hand": 1, "pipeline": [0]}, "pipeline needs 3 entries"),
        ("PeriodicLostSales", {"onhand": 1}, "did you mean 'on_hand'"),
        ("PeriodicLostSales", {}, "lacks 'on_hand'"),
        ("LostSales", {"on_hand": 1, "remaining": [31]}, "remaining must be at most 30"),
        ("LostSales", {"on_hand": 1, "remaining": [3], "on_order": 2}, "on_order is 2"),
        ("UnitBacklog", {"net_stock": 1, "position": 4}, "position is 4"),
        ("MultiClass", {"on_hand": 1, "owed": [1], "pipeline": [0, 0]}, "owed needs 2"),
        ("Newsvendor", {"sample": [1, 2]}, "sample needs 5"),
        ("Network", {"net_stock": [-1, 0, 0, 0]}, "net_stock of node 0"),
    ],
    ids=str,
)
def test_an_impossible_state_is_refused_by_name(name, state, cause):
    with pytest.raises(InputError, match=cause):
        make(name).reset(options={"state": state})
