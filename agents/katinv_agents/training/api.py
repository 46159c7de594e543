"""Training one run. Its input is checked first, and its learner imported only then."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from katinv_agents.saved import folders
from katinv_agents.saved.agent import Agent
from katinv_agents.sb3.requirements import require_training
from katinv_agents.training.config import make_config
from katinv_gym import InputError, Problem
from katinv_gym.model import problem_of
from katinv_gym.reporting import versions
from katinv_gym.storage import PathLike
from katinv_gym.wrappers import changes, stack_of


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
        if not (resume and (folder / folders.RECORD).exists()):
            raise InputError(
                f"{folder} is not empty: choose another folder, or --resume a run that is in it"
            )
        record = folders.read_record(folder)
        if changed := folders.differences(record, config, warm_start == "reference"):
            raise InputError(f"cannot resume {folder}: its run has other {', '.join(changed)}")
        if record["finished"]:
            return folders.load_run(folder)
    require_training()
    from katinv_agents.sb3 import checkpoints

    record = {
        "format": folders.FORMAT,
        **config,
        "versions": versions("stable-baselines3", "torch"),
    }
    record |= {"finished": False, "resumed_at": [], "cpu_seconds": 0.0, "curve": []}
    checkpoints.run(problem, record, folder)
    return folders.load_run(folder)
