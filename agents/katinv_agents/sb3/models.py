"""Loads models that Stable-Baselines3 saved, with their normalisers and frame stacks."""

import importlib
import json
import pickle
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from katinv_agents.sb3.envs import make_sb3_env
from katinv_agents.sb3.requirements import require_training
from katinv_gym import InputError, Problem, training_env
from katinv_gym.model import EnvLike, problem_of
from katinv_gym.storage import files

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

# The algorithm's class, by a part of the name of the saved policy's module.
_ALGORITHMS = {
    ".recurrent.": "sb3_contrib.RecurrentPPO",
    ".tqc.": "sb3_contrib.TQC",
    ".qrdqn.": "sb3_contrib.QRDQN",
    ".crossq.": "sb3_contrib.CrossQ",
    ".ars.": "sb3_contrib.ARS",
    ".sac.": "stable_baselines3.SAC",
    ".td3.": "stable_baselines3.TD3",
    ".dqn.": "stable_baselines3.DQN",
}


def _algorithm(path: Path) -> "type[BaseAlgorithm]":
    """Return the class that can load the saved model, without unpickling anything."""
    with files.reading(path), zipfile.ZipFile(path) as archive:
        saved = json.loads(archive.read("data"))
        module = saved["policy_class"].get("__module__", "")
    # The others all have the same actor and critic, and differ only in how they learn.
    usual = "stable_baselines3.PPO" if "clip_range" in saved else "stable_baselines3.A2C"
    found = next((name for part, name in _ALGORITHMS.items() if part in module), usual)
    package, _, name = found.partition(".")
    try:
        return getattr(importlib.import_module(package), name)
    except ImportError:
        raise InputError(f"{path} is a {name} model: pip install sb3-contrib") from None


def _stacked(envs: "VecEnv", shape: tuple[int, ...], path: Path) -> "VecEnv":
    """Wrap `envs` with as many frames side by side as give observations of this shape."""
    from stable_baselines3.common.vec_env import VecFrameStack

    frame = envs.observation_space.shape or ()
    if shape == frame:
        return envs
    if shape[:-1] != frame[:-1] or shape[-1] % frame[-1]:
        raise InputError(f"{path} is for observations of shape {shape}, and this env's are {frame}")
    return VecFrameStack(envs, shape[-1] // frame[-1])


def _envs(
    problem: Problem, shape: tuple[int, ...], path: Path, statistics: Path | None
) -> "VecEnv":
    """Return an env that prepares observations as they were when the model was trained."""
    from stable_baselines3.common.vec_env import VecNormalize

    env = training_env(problem, "model")
    if len(shape) == 2:
        env = gym.wrappers.FrameStackObservation(env, shape[0])
    envs = make_sb3_env(env, 1)
    if statistics is not None:
        with files.reading(statistics):
            try:
                normaliser = pickle.loads(statistics.read_bytes())
            except (pickle.UnpicklingError, ImportError) as error:
                raise ValueError(error) from None
        if not isinstance(normaliser, VecNormalize):
            raise InputError(f"{statistics} is not what VecNormalize.save writes")
        normaliser.set_venv(_stacked(envs, normaliser.observation_space.shape or (), statistics))
        normaliser.training = False
        envs = normaliser
    return _stacked(envs, shape, path)


def load_sb3(
    path: files.PathLike,
    env: EnvLike,
    statistics: files.PathLike | None = None,
    *,
    allow_pickle: bool = False,
) -> "BaseAlgorithm":
    """Load a saved Stable-Baselines3 or sb3-contrib model, ready to be scored on the bare `env`.

    Args:
        path: what `model.save` wrote. Frame stacking is told from the shape of its observations.
        env: the env, or its problem.
        statistics: what `VecNormalize.save` wrote, if the model was trained under one.
        allow_pickle: both files are pickles, which can run any code. Say so only if you trust them.

    Example:
        print(score(load_sb3("model.zip", env, allow_pickle=True), env))
    """
    path = Path(path)
    if not allow_pickle:
        raise InputError(
            f"{path} holds pickles, which can run any code as they load. If you trust it, give "
            "--allow-pickle (in Python, allow_pickle=True)"
        )
    require_training()
    algorithm, problem = _algorithm(path), problem_of(env)
    with files.reading(path):
        model = algorithm.load(path, device="cpu")
    given = None if statistics is None else Path(statistics)
    envs = _envs(problem, model.observation_space.shape or (), path, given)
    # Not set_env, which refuses the bounds that some frame stacks give, and forgets the last step.
    model.env, model._vec_normalize_env = envs, None
    return model
