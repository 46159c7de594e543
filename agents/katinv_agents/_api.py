"""The calls that need torch. They check their input first, and import it only then."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from katinv_agents import _runs
from katinv_agents._agent import Agent
from katinv_agents._config import make_config, require_training
from katinv_gym import InputError
from katinv_gym._core.files import PathLike
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_of
from katinv_gym._core.replay import changes
from katinv_gym._core.stack import stack_of
from katinv_gym._core.training_data import training_problem
from katinv_gym._core.version import versions


def make_sb3_env(
    env: Any, num_envs: int, *, seed: int = 0, centred: bool = False, on: str = "earlier"
) -> Any:
    """A Stable-Baselines3 VecEnv of `num_envs` copies of an env, stepped by one kernel call.

    Its demand is the training stream, which no score uses. With `centred`, rewards are those that
    `train` learns from. It plays through copies of the env's wrappers. Of recorded demand it
    replays the "earlier" part, or with `on="model"` draws from the model fitted to that part.
    """
    require_training()
    from katinv_agents._rewards import CentredRewards
    from katinv_agents._vec_env import InventoryVecEnv

    problem, stack = training_problem(problem_of(env), on), stack_of(env)
    changes(stack, problem)  # Refuses now what would be refused at some step.
    mode = getattr(env, "render_mode", None)
    envs = InventoryVecEnv(problem, num_envs, seed, stack=stack, render_mode=mode)
    return CentredRewards(envs, gamma=0.95, memory=200) if centred else envs


def _refuse_wrappers(env: Any, problem: Problem) -> None:
    stack = stack_of(env)
    changed = changes(stack, problem)
    if changed == "rewards":
        warnings.warn(f"train has rewards of its own, and leaves out {stack.names}", stacklevel=3)
    elif changed:
        raise stack.refusal(
            f"the {changed} are changed, and a run folder holds an agent for the bare env. Give "
            "env.unwrapped, or train your own model on make_sb3_env(env, ...)"
        )


def train(
    env: Any,
    out: PathLike,
    *,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    warm_start: str | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
) -> Agent:
    """Train an agent, save the run in the folder `out`, and return its best checkpoint.

    Args:
        env: the env. With recorded demand, training uses the model that was fitted to it.
        out: a new or empty folder.
        algo: "ppo", "a2c", "sac", "td3" or "dqn".
        steps: env steps. The default is the tuned budget for this env and algorithm.
        seed: for the network, the exploration and the training demand.
        warm_start: a baseline to imitate first. The run is labelled with it.
        settings: changes to the tuned settings.
        resume: go on with the same run in `out`, from its last checkpoint.
    """
    problem, folder = problem_of(env).as_model(), Path(out)
    _refuse_wrappers(env, problem)
    config = make_config(problem, algo, steps, seed, warm_start, settings)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        if not (resume and (folder / _runs.RECORD).exists()):
            raise InputError(
                f"{folder} is not empty: choose another folder, or --resume a run that is in it"
            )
        record = _runs.read_record(folder)
        if changed := _runs.differences(record, config, warm_start == "reference"):
            raise InputError(f"cannot resume {folder}: its run has other {', '.join(changed)}")
        if record["finished"]:
            return _runs.load_run(folder)
    require_training()
    from katinv_agents import _training

    record = {"format": _runs.FORMAT, **config, "versions": versions("stable-baselines3", "torch")}
    record |= {"finished": False, "resumed_at": [], "cpu_seconds": 0.0, "curve": []}
    _training.run(problem, record, folder)
    return _runs.load_run(folder)
