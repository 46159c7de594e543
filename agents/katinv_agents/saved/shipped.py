"""The trained agents that come with the package: one for each problem of the core suite."""

from pathlib import Path
from typing import Any

from katinv_agents.saved.agent import Agent
from katinv_agents.saved.folders import load_run, read_record
from katinv_gym import InputError
from katinv_gym.model import Training, problem_of

FOLDER = Path(__file__).parent / "agents"


def load_shipped(env: Any) -> Agent:
    """The shipped PPO agent for this env's problem. It plays without torch."""
    problem = problem_of(env)
    testing = problem.testing_keywords if isinstance(problem, Training) else ()
    for folder in sorted(FOLDER.iterdir()):
        record = read_record(folder)
        own = {k: v for k, v in record["params"].items() if k not in ("horizon", *testing)}
        same = all(problem.params.get(k) == v for k, v in own.items())
        if record["env"] == problem.env_id and same:
            return load_run(folder)
    raise InputError("agents are shipped for the core suite only: see katinv list core")
