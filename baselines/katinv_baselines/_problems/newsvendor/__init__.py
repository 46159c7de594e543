"""Baselines for Newsvendor."""

import math

import numpy as np

from katinv_baselines._core.baseline import LOWER_BOUND, Baseline, Family, Reference
from katinv_baselines._core.catalogue import make_baseline
from katinv_baselines._core.summary import scored_cost
from katinv_baselines._problems.newsvendor import policies
from katinv_gym import Rollout
from katinv_gym._core.checks import Floats
from katinv_gym._problems.newsvendor.problem import Newsvendor


def _reference(problem: Newsvendor) -> Reference:
    bound = policies.known_parameter_cost(problem)
    carrier_cost = make_baseline("biased", problem).exact_cost

    def carried(run: Rollout) -> Floats:
        if carrier_cost is None:  # Nothing to pair with.
            return bound * run["elapsed"]
        # Only the cost of being wrong shrinks when the parameters are known.
        base = policies.base_cost(problem)
        share = (bound - base) / (carrier_cost - base)
        return run["base_cost"] + share * (scored_cost(run) - run["base_cost"])

    return Reference("known parameters", LOWER_BOUND, "biased", bound, carried)


def _advice(problem: Newsvendor, baseline: Baseline) -> str:
    sample = problem.recorded_demand[-problem.sample_size :, 0]
    spread = np.std(sample, ddof=1) if len(sample) > 1 else 0.0
    level = baseline.params["mean_factor"] * sample.mean() + baseline.params["std_factor"] * spread
    whole = math.ceil(level - 1e-9)
    return f"Stock {level:,.6g} ({whole:,} in whole units), from the last {len(sample)} records."


FAMILY = Family(
    Newsvendor.env_id,
    {"plug-in": policies.plug_in, "biased": policies.biased},
    _reference,
    advice=_advice,
)
