"""Loads the trained agents that come with the package.

A folder that is named for its problem alone holds the best agent, so it sorts first.
"""

from pathlib import Path
from typing import Any

from katinv_agents.saved.agent import Agent
from katinv_agents.saved.folders import load_run, read_record
from katinv_gym import InputError, Problem, make_problem
from katinv_gym.model import EnvLike, Training, problem_of

FOLDER = Path(__file__).parent / "agents"


def _free_keywords(record: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return the problem's keywords for whose every value this run's weights can serve."""
    if record["algo"] != "cma" or not isinstance(problem, Training):
        return {}
    return {name: problem.params[name] for name in problem.network_keywords}


def _is_for(record: dict[str, Any], problem: Problem) -> bool:
    """Return whether the run with this record was trained for this problem."""
    if record["env"] != problem.env_id:
        return False
    ignored = ("horizon", *(problem.testing_keywords if isinstance(problem, Training) else ()))
    ignored += tuple(_free_keywords(record, problem))
    trained, asked = make_problem(record["env"], **record["params"]).params, problem.params
    return all(asked[name] == value for name, value in trained.items() if name not in ignored)


def load_shipped(env: EnvLike, algo: str | None = None) -> Agent:
    """Load our best trained agent for this env's problem. It plays without torch.

    There is one for each problem of the suites `core`, `frontier` and `hard`, and for the default
    problems of DualSourcing and ShelfLife. For `core`, `algo="ppo"` gives a PPO agent instead.
    Retail has one agent for every panel, lead time and pair of costs.

    Example:
        env = gym.make("katinv/LostSales-v0", instance="L14-p200")
        print(score(load_shipped(env), env))
    """
    problem = problem_of(env)
    for folder in sorted(FOLDER.iterdir()):
        record = read_record(folder)
        if _is_for(record, problem) and algo in (None, record["algo"]):
            agent, free = load_run(folder), _free_keywords(record, problem)
            return agent.with_keywords(**free) if free else agent
    if algo is not None:
        raise InputError(f"no {algo} agent is shipped for this problem")
    raise InputError(
        "agents are shipped for Retail, the defaults of DualSourcing and ShelfLife, `hard`, "
        "`frontier` and the core suite only: see katinv list"
    )
