import re
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

from katinv_gym import DemandWarning, make_problem
from katinv_gym.model.registry import problem_type
from katinv_gym.simulation.rollouts import simulate

SAMPLES = Path(__file__).parent / "samples"


def make(name, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DemandWarning)
        return gym.make(problem_type(name).env_id, **keywords)


def problem(name, instance=None, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DemandWarning)
        return make_problem(name, instance, **keywords)


def play(env, decisions):
    """The infos of an episode whose decisions are given in real units."""
    env.reset(seed=0)
    return [env.step(env.problem.encode_action(**decision))[4] for decision in decisions]


def column(infos, name):
    return [info[name] for info in infos]


def assert_agrees(above, below, expected, errors=4.0, slack=1e-9):
    """The ratio of the lanes' totals is within some standard errors of `expected`."""
    value = above.sum() / below.sum()
    error = np.std(above - value * below, ddof=1) * len(above) ** 0.5 / below.sum()
    assert abs(value - expected) <= errors * error + slack, (value, expected, error)


def simulated(policy, lanes=64, seed=0):
    warmup, steps = policy.problem.scoring_window
    return simulate(policy, policy.problem, (warmup, steps), lanes, seed, "score")


def assert_exact_cost_is_met(policy, lanes=64, seed=0):
    run = simulated(policy, lanes, seed)
    cost = sum(run[part] for part in policy.problem.scored_parts)
    assert_agrees(cost, run["elapsed"], policy.exact_cost)


def python(code, *arguments, **options):
    """What a new process prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def case_id(value):
    """The same in every process, which a frozen distribution's address is not."""
    return re.sub(r"<.*?>", "frozen", str(value))[:60]
