"""The single and the vector env of Gymnasium, which serve every problem."""

from katinv_gym.envs.training_data import training_problem

__all__ = ["training_problem"]
