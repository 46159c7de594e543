"""Gymnasium's single and vector env, for any problem."""

from katinv_gym.envs.training_data import training_problem

__all__ = ["training_problem"]
