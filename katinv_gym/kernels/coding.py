"""How kernels lay out their output, and how actions in [-1, 1] map to real units."""

import numpy as np

from katinv_gym.kernels.jit import inlined

# Every step kernel writes these columns first, then the cost's parts, then its own.
COMMON_COLUMNS = ("cost", "elapsed", "ordered", "demand", "filled")
COST, ELAPSED, ORDERED, DEMAND, FILLED, PARTS = range(6)

OBSERVATION_LIMIT = 1000.0
# Beyond ±EDGE an action means "now", "never", "nothing" or "all". Exact in float32.
EDGE = 0.75
PAST_EDGE = 0.875


@inlined
def seen(value: float) -> float:
    """Clip an entry of an observation to the space's limit. The state itself is never clipped."""
    return min(max(value, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


@inlined
def share_of(action: float) -> float:
    """Return the share that an action stands for: 0 up to -EDGE, then evenly to 1 at EDGE."""
    return min(max((action + EDGE) * (0.5 / EDGE), 0.0), 1.0)


@inlined
def action_of_share(share: float) -> float:
    """Return an action that `share_of` maps to this share."""
    if share <= 0.0:
        return -PAST_EDGE
    return PAST_EDGE if share >= 1.0 else share * 2.0 * EDGE - EDGE


@inlined
def wait_of(action: float, scale: float) -> float:
    """Return the wait that an action stands for: none at -EDGE, `scale` at 0, for ever at EDGE."""
    return scale * max(EDGE + action, 0.0) / max(EDGE - action, 0.0)


@inlined
def action_of_wait(wait: float, scale: float) -> float:
    """Return an action that `wait_of` maps to this wait."""
    return action_of_share(1.0 - scale / (wait + scale))


@inlined
def amount_of(action: float, usual: float, most: float) -> float:
    """Return the amount that an action stands for.

    It is nothing up to -EDGE, then rises evenly to `usual` at EDGE, and steeply to `most` at 1.
    """
    steep = (min(max(action, EDGE), 1.0) - EDGE) / (1.0 - EDGE)
    return share_of(action) * usual + steep * (most - usual)


@inlined
def action_of_amount(amount: float, usual: float, most: float) -> float:
    """Return an action that `amount_of` maps to this amount, or to `most` if that is less."""
    if amount < usual:
        return action_of_share(amount / usual)
    if amount >= most:
        return 1.0
    return EDGE + (amount - usual) / (most - usual) * (1.0 - EDGE)


@inlined
def count_of(action: float, most: float) -> float:
    """Return the count that an action stands for: none up to 0, then 1 to `most` in equal parts."""
    return np.ceil(min(max(action, 0.0), 1.0) * most)


@inlined
def action_of_count(count: float, most: float) -> float:
    """Return an action that `count_of` maps to this count, or to `most` if that is less."""
    return -0.5 if count <= 0 else (min(count, most) - 0.5) / most
