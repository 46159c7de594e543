"""A problem whose action is two whole numbers, with costs that can be worked by hand."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

from katinv_gym import CompiledPolicy, InputError, Problem, register_problem, rollout, trace
from katinv_gym.kernels import COST, ELAPSED, PARTS, kernel, neural_net
from katinv_gym.model import Planning, registry


@kernel
def start(constants, state, opening, obs):
    obs[:] = 0.0


@kernel
def step(constants, state, actions, demand, obs, out):
    for lane in range(len(state)):
        out[lane] = 0.0
        out[lane, COST] = out[lane, PARTS] = 10 * actions[lane, 0] + actions[lane, 1]
        out[lane, ELAPSED] = 1.0
        obs[lane, 0] = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Digits(Problem, Planning):
    """A step costs the number whose two digits are the action."""

    env_id = "Digits-v0"
    parts = ("price",)
    start_kernel, step_kernel = start, step
    constants = property(lambda self: np.zeros(1))
    state_size = 1
    observation_bounds = ([0.0], [1.0])
    action_count = (3, 5)

    def draw(self, rng, first, shape, hidden):
        return np.zeros(shape)

    def state_of(self):
        return np.zeros(1)


@pytest.fixture(scope="module", autouse=True)
def registered():
    register_problem(Digits)
    yield
    del gym.registry[Digits.env_id], registry._kinds[Digits.env_id]


@pytest.mark.parametrize("action", [np.array([2, 4]), np.float32([2, 4]), [2, 4], (2, 4)])
def test_both_envs_take_each_decision(action):
    env, vector = gym.make("Digits-v0"), gym.make_vec("Digits-v0", 2)
    assert env.action_space == gym.spaces.MultiDiscrete([3, 5])
    env.reset(seed=0)
    vector.reset(seed=0)
    assert env.step(action)[1] == -24
    assert vector.step([action, [1, 0]])[1].tolist() == [-24, -10]


@pytest.mark.parametrize("action", [[3, 0], [0, 5], [0, -1], [0, 0.5], [1], [[1, 1]], [True, True]])
def test_each_decision_has_its_own_limit(action):
    env, vector = gym.make("Digits-v0"), gym.make_vec("Digits-v0", 2)
    env.reset(seed=0)
    vector.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(np.array(action))
    with pytest.raises(InputError, match="action"):
        vector.step(np.array([action, action]))


def test_rollouts_traces_and_wrappers():
    env = gym.make("Digits-v0")
    env.reset(seed=0)

    def policy(observation):
        return [1, 3]

    assert rollout(policy, env, 5, lanes=3).cost == 13
    assert rollout(policy, env, 2, start=env, first_action=[2, 1]).cost == (21 + 13) / 2
    assert trace(policy, env, 2).columns["action_2"].tolist() == [3, 3]
    mirrored = gym.wrappers.TransformAction(env, lambda a: [2, 4] - np.array(a), env.action_space)
    assert rollout(policy, mirrored, 5, lanes=2).cost == 11


@pytest.mark.slow
def test_a_module_gives_scores_or_actions():
    torch = pytest.importorskip("torch")

    def cost(outputs):
        module = torch.nn.Linear(1, len(outputs))
        module.weight.data[:] = 0.0
        module.bias.data[:] = torch.tensor(outputs)
        return rollout(module, "Digits-v0", 3, lanes=2).cost

    assert cost([0, 0, 1, 5, 9, 2, 2, 2]) == 21
    assert cost([1, 4]) == 14
    with pytest.raises(InputError, match="8 scores or 2 whole"):
        cost([0, 0, 1])


def test_the_plain_net_spans_each_decision():
    constants = [3, 0.0, 1.0, 3, 5]
    weights = [0.0, 1.0, -1.0, 2.0]  # A bias and a slope for each decision.
    policy = CompiledPolicy("Digits-v0", neural_net.plain_policy, [0, 5, *constants, *weights])
    actions, _ = policy.predict([[0.0], [1.0]])
    assert (actions.tolist(), actions.dtype) == ([[1, 0], [2, 4]], np.int64)
    assert policy.predict([1.0])[0].tolist() == [2, 4]
    assert rollout(policy, "Digits-v0", 2).cost == (10 + 24) / 2
