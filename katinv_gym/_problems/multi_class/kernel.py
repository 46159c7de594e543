"""The dynamics of MultiClass (section 2.3).

A lane's state is the period, stock on hand, what each class is owed, each class's newest demand,
and the orders in transit, the next to arrive first.
"""

from katinv_gym._core.checks import Floats, Singles
from katinv_gym._core.coding import (
    COST,
    DEMAND,
    EDGE,
    ELAPSED,
    FILLED,
    ORDERED,
    PARTS,
    amount_of,
    seen,
    share_of,
)
from katinv_gym._core.jit import inlined, kernel

# The constants go on with each class's unit, the L + 1 first deliveries, and then a row
# (h, c, each class's p) for every period, or one row for all.
CLASSES, LEAD_TIME, PERIODS, STOCK_UNIT, USUAL_ORDER, MAX_ORDER, CLASS_UNITS = range(7)
PERIOD, STOCK, OWED = range(3)
# The observation goes on with what is owed, the pipeline, and the period if the horizon is finite.
SEEN_POSITION, SEEN_STOCK, SEEN_OWED = range(3)
ORDER, RELEASE, WEIGHTS = range(3)
BACKORDERS = PARTS + 3


@inlined
def release_of(action: float) -> float:
    """The share handed out of what could be: all of it from the action 0 up."""
    return min(max(1.0 + action / EDGE, 0.0), 1.0)


@inlined
def split_shortage(owed: Floats, weights: Floats, shortage: float, backorders: Floats) -> None:
    """Backorders min(owed, θ·weight) that add up to `shortage`: (2.7) and (2.8), with θ exact.

    Classes without weight share only what the others cannot take, in proportion to what they
    are owed.
    """
    theta = spill = 0.0
    while shortage > 0.0:  # Newton's method on a concave, piecewise linear sum: at most N rounds.
        left, free_weight, weightless = shortage, 0.0, 0.0
        for j in range(len(owed)):  # Products, because these branches would be hard to predict.
            capped = owed[j] <= theta * weights[j]
            weightless += owed[j] * (weights[j] == 0.0)
            left -= owed[j] * capped
            free_weight += weights[j] * (not capped)
        if free_weight == 0.0:
            spill = min(max(left, 0.0) / weightless, 1.0) if weightless > 0.0 else 0.0
            break
        if left / free_weight <= theta:
            break
        theta = left / free_weight
    for j in range(len(owed)):
        backorders[j] = min(owed[j], theta * weights[j]) + spill * owed[j] * (weights[j] == 0.0)


@inlined
def _meet_demand(constants: Floats, state: Floats, demand: Floats, obs: Singles) -> None:
    """Add a period's demand, and observe."""
    classes, lead_time, unit = len(demand), int(constants[LEAD_TIME]), constants[STOCK_UNIT]
    position = state[STOCK]
    for j in range(classes):
        state[OWED + j] += demand[j]
        state[OWED + classes + j] = demand[j]
        position -= state[OWED + j]
        obs[SEEN_OWED + j] = seen(state[OWED + j] / constants[CLASS_UNITS + j])
    transit, shown = state[OWED + 2 * classes :], obs[SEEN_OWED + classes :]
    for k in range(lead_time):
        position += transit[k]
        shown[k] = seen(transit[k] / unit)
    obs[SEEN_POSITION] = seen(position / unit - lead_time)
    obs[SEEN_STOCK] = seen(state[STOCK] / unit)
    if constants[PERIODS] > 0.0:
        obs[len(obs) - 1] = state[PERIOD] / constants[PERIODS]


@kernel
def start(constants: Floats, state: Floats, opening: Floats, obs: Singles) -> None:
    classes = int(constants[CLASSES])
    deliveries = constants[CLASS_UNITS + classes :]
    for lane in range(len(state)):
        state[lane, STOCK] = max(deliveries[0], 0.0)
        for j in range(classes):  # A backlog at the start is shared as demand is.
            share = constants[CLASS_UNITS + j] / constants[STOCK_UNIT]
            state[lane, OWED + j] = max(-deliveries[0], 0.0) * share
        for k in range(int(constants[LEAD_TIME])):
            state[lane, OWED + 2 * classes + k] = deliveries[k + 1]
        _meet_demand(constants, state[lane], opening[lane], obs[lane])


@kernel
def step(
    constants: Floats, state: Floats, actions: Singles, demand: Floats, obs: Singles, out: Floats
) -> None:
    classes, lead_time = int(constants[CLASSES]), int(constants[LEAD_TIME])
    finite, first_costs = constants[PERIODS] > 0.0, CLASS_UNITS + classes + lead_time + 1
    for lane in range(len(state)):
        own, row = state[lane], out[lane]
        owed, newest = own[OWED : OWED + classes], own[OWED + classes :]
        costs = constants[first_costs + (int(own[PERIOD]) * (2 + classes) if finite else 0) :]
        backorders, allocated = row[BACKORDERS:], row[BACKORDERS + classes :]
        counted, out_of = row[BACKORDERS + 2 * classes :], row[BACKORDERS + 3 * classes :]

        total_owed = 0.0
        for j in range(classes):
            total_owed += owed[j]
            allocated[j] = share_of(actions[lane, WEIGHTS + j])  # Holds the weights for now.
        released = release_of(actions[lane, RELEASE]) * min(own[STOCK], total_owed)
        split_shortage(owed, allocated, total_owed - released, backorders)

        # C6 leaves out the first L + 1 periods of a finite horizon, which no order can reach.
        counts = 0.0 if finite and own[PERIOD] <= lead_time else 1.0
        penalty = wanted = filled = pooled = 0.0
        for j in range(classes):
            short = backorders[j]
            allocated[j], owed[j] = owed[j] - short, short
            counted[j], out_of[j] = counts * short, counts * newest[j]
            penalty += costs[2 + j] * short * short
            pooled += 1.0 / costs[2 + j]
            wanted += newest[j]
            filled += max(newest[j] - short, 0.0)
        own[STOCK] -= released
        order = amount_of(actions[lane, ORDER], constants[USUAL_ORDER], constants[MAX_ORDER])
        holding, purchase = costs[0] * own[STOCK], costs[1] * order
        row[COST] = holding + purchase + penalty
        row[PARTS], row[PARTS + 1], row[PARTS + 2] = holding, purchase, penalty
        row[ELAPSED], row[ORDERED], row[DEMAND], row[FILLED] = 1.0, order, wanted, filled
        row[BACKORDERS + 4 * classes] = (total_owed - released) ** 2 / pooled

        moving, transit = order, own[OWED + 2 * classes :]
        for k in range(lead_time - 1, -1, -1):
            transit[k], moving = moving, transit[k]
        own[STOCK] += moving
        own[PERIOD] += 1.0
        _meet_demand(constants, own, demand[lane], obs[lane])


@kernel
def scale_and_clip(scores: Floats, means: Floats, spreads: Floats) -> None:
    """Turn standard normal draws of the shape (periods, lanes, classes) into demand, in place."""
    for t in range(scores.shape[0]):
        for lane in range(scores.shape[1]):
            for j in range(scores.shape[2]):
                scores[t, lane, j] = max(means[t, j] + spreads[t, j] * scores[t, lane, j], 0.0)
