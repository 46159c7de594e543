"""How a small network plays RandomLeadTime.

Inputs: net stock, the units on order, and how many more of them than usual are due soon, and due a
little later, given their ages. Where ages say nothing, the last two are left out.
Output: the order.
"""

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.jit import allocating
from katinv_gym.kernels.neural_net import OWN_CONSTANTS, forward
from katinv_gym.problems.random_lead_time.kernel import SEEN_AGES, SEEN_NET, SEEN_ON_ORDER
from katinv_gym.problems.random_lead_time.lead_times import LeadTimes

INPUTS, WITHOUT_AGES = 4, 2
_STOCK_UNIT, _MAX_ORDER, _AGE_WEIGHTS = range(3)
_HORIZONS = (0.25, 0.8)  # In mean lead times.


def age_weights(lead_times: LeadTimes, edges: Floats) -> Floats:
    """For each horizon, a weight for each bin of ages: its units' chance to arrive by then.

    Each row is centred and scaled, and has what the rows before it say taken out.
    """

    def in_bins(shift: float) -> Floats:
        return -np.diff(lead_times.time_beyond(edges + shift), append=0.0) / lead_times.mean

    shares, rows = in_bins(0.0), [np.ones(len(edges))]
    for horizon in _HORIZONS:
        row = 1 - in_bins(horizon * lead_times.mean) / np.maximum(shares, 1e-12)
        for earlier in rows:
            row = row - earlier * (shares @ (row * earlier))
        spread = np.sqrt(shares @ row**2)
        rows.append(row / spread if spread > 1e-3 else 0 * row)
    return np.array(rows[1:])


@allocating
def policy(table: Floats, obs: Singles, actions: Singles) -> None:
    own, lanes, bins = table[OWN_CONSTANTS:], len(obs), obs.shape[1] - SEEN_AGES
    inputs = np.zeros((INPUTS, lanes), np.float32)
    for lane in range(lanes):
        inputs[0, lane] = 1.5 * obs[lane, SEEN_NET]
        inputs[1, lane] = 0.7 * obs[lane, SEEN_ON_ORDER]
    soon, later, used = inputs[2], inputs[3], WITHOUT_AGES
    for k in range(bins):
        first, second = np.float32(own[_AGE_WEIGHTS + k]), np.float32(own[_AGE_WEIGHTS + bins + k])
        if first != 0.0 or second != 0.0:
            used = INPUTS
            for lane in range(lanes):
                soon[lane] += first * obs[lane, SEEN_AGES + k]
                later[lane] += second * obs[lane, SEEN_AGES + k]
    outputs = forward(table, 0, inputs[:used], 1)[0]
    for lane in range(lanes):
        order = 1.0 + own[_STOCK_UNIT] * outputs[lane]
        actions[lane, 0] = np.rint(min(max(order, 0.0), own[_MAX_ORDER]))
