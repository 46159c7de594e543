"""Envs for a user's own Stable-Baselines3 models. Input is checked before torch is imported."""

from typing import Any

from katinv_agents.sb3.requirements import require_training
from katinv_gym.envs import training_problem
from katinv_gym.model import problem_of
from katinv_gym.wrappers import changes, stack_of


def make_sb3_env(
    env: Any, num_envs: int, *, seed: int = 0, centred: bool = False, on: str = "earlier"
) -> Any:
    """A Stable-Baselines3 VecEnv of `num_envs` copies of an env, stepped by one kernel call.

    Its demand is the training stream, which no score uses. With `centred`, rewards are those that
    `train` learns from. It plays through copies of the env's wrappers. Of recorded demand it
    replays the "earlier" part, or with `on="model"` draws from the model fitted to that part.
    """
    require_training()
    from katinv_agents.sb3.rewards import CentredRewards
    from katinv_agents.sb3.vec_env import InventoryVecEnv

    problem, stack = training_problem(problem_of(env), on), stack_of(env)
    changes(stack, problem)  # Refuses now what would be refused at some step.
    mode = getattr(env, "render_mode", None)
    envs = InventoryVecEnv(problem, num_envs, seed, stack=stack, render_mode=mode)
    return CentredRewards(envs, gamma=0.95, memory=200) if centred else envs
