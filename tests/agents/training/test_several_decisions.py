"""Training on a problem whose actions are MultiDiscrete."""

import numpy as np
import pytest

from katinv_agents import Agent, load_run, make_sb3_env, train
from katinv_agents.sb3 import warm_start
from katinv_agents.sb3.learner import Learner
from katinv_agents.training.config import make_config
from katinv_baselines import Baseline
from katinv_gym import InputError, trace
from katinv_gym.kernels import kernel

SMALL = {"n_envs": 16, "n_steps": 8}
SETTINGS = {"ppo": SMALL | {"batch_size": 64}, "a2c": SMALL}


@kernel
def base_surge(parameters, obs, actions):
    for lane in range(len(obs)):
        actions[lane, 0] = 1
        actions[lane, 1] = min(max(4 - obs[lane, 0] - obs[lane, 1], 0), 8)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "a2c"])
def test_a_stored_agent_makes_each_decision_as_the_sb3_model_does(algo, two_suppliers, tmp_path):
    problem = two_suppliers(max_regular=3)
    config = make_config(problem, algo, 256, 0, None, SETTINGS[algo])
    learner = Learner(problem, config)
    learner.model.learn(256)
    agent = Agent(problem, learner.weights(), config | {"network": learner.network})
    observations = np.random.default_rng(0).integers(-9, 9, (200, 3)).astype(np.float32)
    normalised = learner.normaliser.normalize_obs(observations)
    expected, _ = learner.model.predict(normalised, deterministic=True)
    assert all(len(set(column)) > 1 for column in expected.T)
    assert agent.predict(observations)[0].tolist() == expected.tolist()

    train(problem, tmp_path, algo=algo, steps=256, settings=SETTINGS[algo])
    assert load_run(tmp_path).predict(observations[0])[0] in problem.action_space()


@pytest.mark.slow
def test_a_warm_start_imitates_each_decision(two_suppliers, monkeypatch):
    monkeypatch.setattr(warm_start, "_STEPS_PER_ROUND", 1000)
    monkeypatch.setattr(warm_start, "_UPDATES_PER_ROUND", 150)
    problem = two_suppliers(max_regular=3)
    teacher, config = (
        Baseline(problem, base_surge, []),
        make_config(problem, "ppo", 1, 0, None, SETTINGS["ppo"]),
    )
    learner = Learner(problem, config)
    warm_start.imitate(learner, teacher, 0)
    agent = Agent(problem, learner.weights(), config | {"network": learner.network})
    observations = trace(teacher, problem, 200).observations
    agrees = agent.predict(observations)[0] == teacher.predict(observations)[0]
    assert agrees.mean(axis=0).min() > 0.95


def test_the_sb3_env_takes_both_decisions(two_suppliers):
    envs = make_sb3_env(two_suppliers(max_regular=3), 2)
    assert envs.action_space.nvec.tolist() == [4, 9]
    envs.reset()
    observations, _, _, infos = envs.step(np.array([[3, 8], [1, 0]]))
    assert observations[:, 2].tolist() == [3, 1]
    assert [info["expedited_cost"] for info in infos] == [40, 0]


@pytest.mark.parametrize("algo", ["dqn", "sac", "td3"])
def test_algorithms_that_cannot_learn_it_are_refused_by_name(algo, two_suppliers, tmp_path):
    with pytest.raises(InputError, match=f"{algo} cannot learn .* MultiDiscrete"):
        train(two_suppliers(), tmp_path, algo=algo)
