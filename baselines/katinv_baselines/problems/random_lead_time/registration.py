"""Registers the baselines and the reference of RandomLeadTime."""

from katinv_baselines.catalogue import learned
from katinv_baselines.catalogue.registry import register_baselines
from katinv_baselines.problems.random_lead_time import base_stock, optimal
from katinv_baselines.solvers.tuning import optimal_or_best_known
from katinv_gym.problems.random_lead_time import RandomLeadTime

register_baselines(
    RandomLeadTime.env_id,
    {
        "base-stock": base_stock.base_stock,
        "generalized-base-stock": base_stock.generalized_base_stock,
        "optimal": optimal.optimal,
        learned.NAME: learned.learned,
    },
    left_out=learned.left_out,
    reference=optimal_or_best_known,
)
