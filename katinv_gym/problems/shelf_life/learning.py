"""How learners play ShelfLife: their tuned settings, and the small neural net of `cma`.

The net's inputs are the stock by age and the orders in transit, in at most six groups, and the
stock that would be left when the order arrives under two steady rates of demand. Its output is the
order.
"""

from typing import Any

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.jit import allocating, inlined
from katinv_gym.kernels.neural_net import OWN_CONSTANTS, forward

# Tuned on validation demand.
SETTINGS: dict[str, Any] = {
    "cma": {"steps": 250_000_000, "units": 4, "sigma": 0.3, "first_length": 40, "last_length": 800},
    "ppo": {"steps": 3_000_000, "gamma": 0.9, "episode_steps": 50, "ent_coef": 0.01},
}

MOST_GROUPS, FORECASTS = 6, 2
_STOCK_UNIT, _MEAN, _SPREAD, _MAX_ORDER, _SHELF_LIFE, _LEAD_TIME, _OLDEST_FIRST = range(7)


@inlined
def _take(stock: Singles, wanted: Singles) -> None:
    """Sell what each lane wants from its stock of one age."""
    for lane in range(len(stock)):
        sold = min(stock[lane], wanted[lane])
        stock[lane] -= sold
        wanted[lane] -= sold


@inlined
def _forecast(
    constants: Floats, rate: float, line: Singles, wanted: Singles, left: Singles
) -> None:
    """Write the stock that is left after a lead time of steady demand. `line` is used up."""
    life, lead_time = int(constants[_SHELF_LIFE]), int(constants[_LEAD_TIME])
    for period in range(lead_time):
        wanted[:] = rate * constants[_OLDEST_FIRST]
        for age in range(life):
            _take(line[period + age], wanted)
        wanted[:] = rate * (1 - constants[_OLDEST_FIRST])
        for age in range(life):
            _take(line[period + life - 1 - age], wanted)
    for place in range(lead_time, len(line)):
        for lane in range(len(left)):
            left[lane] += line[place, lane]


@allocating
def policy(parameters: Floats, obs: Singles, actions: Singles) -> None:
    """Write the action that the neural net takes for each observation."""
    constants, (lanes, places) = parameters[OWN_CONSTANTS:], obs.shape
    # All in standard deviations of a period's demand.
    per_spread = np.float32(constants[_STOCK_UNIT] / constants[_SPREAD])
    mean, groups = constants[_MEAN] / constants[_SPREAD], min(places, MOST_GROUPS)
    forecasts = FORECASTS if constants[_LEAD_TIME] else 0
    inputs = np.zeros((groups + forecasts, lanes), np.float32)
    for place in range(places):
        group = inputs[place * groups // places]
        for lane in range(lanes):
            group[lane] += obs[lane, place] * per_spread - np.float32(mean / 2)

    line, wanted = np.empty((places, lanes), np.float32), np.empty(lanes, np.float32)
    for k in range(forecasts):
        for place in range(places):
            for lane in range(lanes):
                line[place, lane] = obs[lane, place] * per_spread
        inputs[groups + k] = -1.0
        _forecast(constants, max(mean + k - 0.5, 0.0), line, wanted, inputs[groups + k])

    outputs = forward(parameters, 0, inputs, 1)[0]
    for lane in range(lanes):
        order = constants[_MEAN] + outputs[lane] * constants[_SPREAD] / 2
        actions[lane, 0] = np.rint(min(max(order, 0.0), constants[_MAX_ORDER]))
