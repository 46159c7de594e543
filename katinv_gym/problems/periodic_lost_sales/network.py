"""How a small network plays PeriodicLostSales.

Inputs: the inventory position, stock on hand, the newest order, and the stock that would be left
when an order arrives under three steady rates of demand. Output: the order.
"""

import math

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.coding import action_of_amount
from katinv_gym.kernels.jit import allocating
from katinv_gym.kernels.neural_net import OWN_CONSTANTS, forward

INPUTS = 6
_STOCK_UNIT, _MEAN, _SPREAD, _MAX_ORDER, _USUAL_ORDER, _CONTINUOUS = range(6)


@allocating
def policy(table: Floats, obs: Singles, actions: Singles) -> None:
    own, lanes, width = table[OWN_CONSTANTS:], len(obs), obs.shape[1]
    # All in standard deviations of a period's demand.
    per_spread = np.float32(own[_STOCK_UNIT] / own[_SPREAD])
    mean, per_reach = np.float32(own[_MEAN] / own[_SPREAD]), np.float32(1 / math.sqrt(width))
    zero, one = np.float32(0.0), np.float32(1.0)
    inputs = np.zeros((INPUTS, lanes), np.float32)
    position, on_hand, newest = inputs[0], inputs[1], inputs[2]
    for due in range(width):
        for lane in range(lanes):
            newest[lane] = obs[lane, due] * per_spread
            position[lane] += newest[lane]
        for k in range(3):
            rate, left = max(mean + np.float32(k - 1) * np.float32(0.6), zero), inputs[3 + k]
            for lane in range(lanes):
                left[lane] = max(left[lane] + newest[lane] - rate, zero)
    for lane in range(lanes):
        position[lane] = (position[lane] - mean * np.float32(width)) * per_reach
        on_hand[lane] = (obs[lane, 0] * per_spread - mean) * per_reach
        newest[lane] -= mean
        inputs[3, lane] = inputs[3, lane] * per_reach - one
    outputs = forward(table, 0, inputs, 1)[0]
    for lane in range(lanes):
        order = own[_MEAN] + outputs[lane] * own[_SPREAD] / 2
        actions[lane, 0] = np.rint(min(max(order, 0.0), own[_MAX_ORDER]))
    if own[_CONTINUOUS]:
        for lane in range(lanes):
            actions[lane, 0] = action_of_amount(
                actions[lane, 0], own[_USUAL_ORDER], own[_MAX_ORDER]
            )
