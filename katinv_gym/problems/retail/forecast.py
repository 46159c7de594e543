"""Forecasts from one observation, which the baselines and the neural net of `cma` share.

All quantities are in the item's unit, as in the observation.
"""

import math

from katinv_gym.checks import Singles
from katinv_gym.kernels.jit import inlined
from katinv_gym.problems.retail.features import FACTORS, PIECE, SPREAD, stock_at


@inlined
def deviation(obs: Singles, level: float, ahead: int) -> float:
    """Return the standard deviation of the forecast for the period `ahead` of this one.

    The variance is mostly that of the item's own errors. A few periods say little about a slow
    item, so the rest is that of Poisson demand, and a small floor.
    """
    factor, piece = obs[FACTORS + ahead], obs[PIECE]
    measured = (obs[SPREAD] * factor) ** 2
    return math.sqrt(0.7 * measured + 0.3 * level * factor * piece + 0.1 * piece * piece)


@inlined
def expected_left(obs: Singles, level: float, lead_time: int) -> float:
    """Return about how much stock will be left just before an order placed now arrives.

    A period with the surplus x over its forecast leaves (x + √(x² + 2σ²/π)) / 2. For normal demand
    that is exact at x = 0 and far from it.
    """
    stock = obs[stock_at(lead_time) :]
    left = 0.0 if lead_time else stock[0]
    for due in range(lead_time):
        available = left + stock[due]
        surplus = available - level * obs[FACTORS + due]
        smoothing = 2 / math.pi * deviation(obs, level, due) ** 2
        left = min((surplus + math.sqrt(surplus * surplus + smoothing)) / 2, available)
    return left
