"""The baseline `learned`: a net that `cma` trained on the earlier periods of `vn2-year`."""

import json
from pathlib import Path

import numpy as np

from katinv_baselines.catalogue.baseline import Baseline, UnavailableError
from katinv_gym.problems.retail import Retail

FILE = Path(__file__).with_suffix(".json")


def learned(problem: Retail) -> Baseline:
    """Play the shipped net, with no retraining, on any panel whose test it has not met."""
    trained_on = Retail()
    if problem.tests_on_training_of(trained_on):
        raise UnavailableError("it was trained on periods that are scored here")
    stored, network = json.loads(FILE.read_bytes()), problem.network
    parameters = network.table(stored["units"], np.array(stored["weights"]))
    params = {name: stored[name] for name in ("units", "seed", "steps")}
    rule = "Act as a network that cma trained on the first 104 weeks of the VN2 data."
    return Baseline(problem, network.kernel, parameters, params, rule)
