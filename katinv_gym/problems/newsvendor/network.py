"""How a small network plays Newsvendor.

Inputs: the sample's mean, its standard deviation, and their ratio. Output: the safety stock, as a
multiple of the sample's mean.
"""

import math

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.coding import action_of_amount
from katinv_gym.kernels.jit import allocating
from katinv_gym.kernels.neural_net import OWN_CONSTANTS, forward

INPUTS = 3
_UNIT, _LOWEST, _USUAL_SPAN, _FULL_SPAN, _DAYS, _USUAL_CV = range(6)


@allocating
def policy(table: Floats, obs: Singles, actions: Singles) -> None:
    own, lanes, size = table[OWN_CONSTANTS:], len(obs), obs.shape[1]
    inputs = np.empty((INPUTS, lanes), np.float32)
    for lane in range(lanes):
        total = squares = 0.0
        for k in range(size):
            total += obs[lane, k]
            squares += obs[lane, k] * np.float64(obs[lane, k])
        mean = total / size
        spread = math.sqrt(max(squares - total * mean, 0.0) / max(size - 1, 1)) / own[_USUAL_CV]
        inputs[0, lane] = 2 * (mean - 1)
        inputs[1, lane] = spread - 1
        inputs[2, lane] = 2 * (min(spread / max(mean, 0.02), 5.0) - 1)
    outputs = forward(table, 0, inputs, 1)[0]
    safety_unit = own[_USUAL_CV] * math.sqrt(own[_DAYS])
    for lane in range(lanes):
        mean = own[_UNIT] * (inputs[0, lane] / 2 + 1)
        level = mean * own[_DAYS] + max(mean, 0.1 * own[_UNIT]) * safety_unit * outputs[lane]
        actions[lane, 0] = action_of_amount(level - own[_LOWEST], own[_USUAL_SPAN], own[_FULL_SPAN])
