"""The trained agents that come with the package: one for each problem of the core suite."""

from pathlib import Path
from typing import Any

from katinv_agents._agent import Agent
from katinv_agents._runs import load_run, read_record
from katinv_gym import InputError
from katinv_gym._core.registry import problem_of

FOLDER = Path(__file__).parent / "shipped"


def load_shipped(env: Any) -> Agent:
    """The shipped PPO agent for this env's problem. It plays without torch."""
    problem = problem_of(env)
    for folder in sorted(FOLDER.iterdir()):
        record = read_record(folder)
        # These change how an agent is tested, not what it was trained for.
        own = {k: v for k, v in record["params"].items() if not k.startswith(("horizon", "test_"))}
        same = all(problem.params.get(k) == v for k, v in own.items())
        if record["env"] == problem.env_id and same:
            return load_run(folder)
    raise InputError("agents are shipped for the core suite only: see katinv list core")
