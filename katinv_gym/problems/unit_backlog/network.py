"""How a small network plays UnitBacklog.

Input: the inventory position, which is all that matters. Outputs: when to order (at once, if that
time has passed), and how much.
"""

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.coding import action_of_count, action_of_wait
from katinv_gym.kernels.jit import allocating
from katinv_gym.kernels.neural_net import OWN_CONSTANTS, forward
from katinv_gym.problems.unit_backlog.kernel import DELAY, LATER, NOW, POSITION

INPUTS, OUTPUTS = 1, 3
_STOCK_UNIT, _CAP = range(2)


@allocating
def policy(table: Floats, obs: Singles, actions: Singles) -> None:
    own, lanes = table[OWN_CONSTANTS:], len(obs)
    cap = own[_CAP]
    inputs = np.empty((INPUTS, lanes), np.float32)
    for lane in range(lanes):
        inputs[0, lane] = obs[lane, POSITION]
    outputs = forward(table, 0, inputs, OUTPUTS)
    for lane in range(lanes):
        # In mean gaps. Each unit more in the position puts the order off by one.
        time = (inputs[0, lane] + outputs[0, lane]) * own[_STOCK_UNIT]
        lot = min(max(np.rint(cap / 2 * (1 + outputs[1, lane])), 1.0), cap)
        now = lot if time <= 0 else 0.0
        time += now * (1 + outputs[2, lane])
        actions[lane, NOW] = action_of_count(now, cap)
        actions[lane, DELAY] = action_of_wait(max(time, 0.0), 1.0)
        actions[lane, LATER] = action_of_count(lot, cap)
