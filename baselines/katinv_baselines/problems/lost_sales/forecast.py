"""Plans that order when a risk, forecast from the whole pipeline, reaches a threshold.

Time is in mean gaps. Rank the units on hand and on order by when they will be sold. The chance
that unit r is unsold at time t is a sum over the units i up to r of w_i · P(N(t - t_i) = r - i),
where t_i is when unit i arrives, and w_i is what makes that chance 1 at t_i. This gives the
distribution (4.2) in quadratic rather than cubic time, with every term between 0 and 1.
"""

import math

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import PAST_EDGE, action_of_wait, allocating, inlined, kernel
from katinv_gym.problems.lost_sales import ON_HAND, ON_ORDER, REMAINING

# The table goes on with 1/k, and then (k!)^(-1/k), for k = 0, 1, ... up to the most units.
STOCK_UNIT, LOAD, THRESHOLD, MYOPIC, FACTORS = range(5)
_ARRIVAL, _DECAY, _GROWTH, _WEIGHT, _UNSOLD = range(5)
# The search for an order's time ends with a step shorter than this, in mean gaps, and its error is
# then far smaller. The next demand seldom leaves time for a plan's later orders, so they get less.
_LAST_STEPS = (0.004, 0.004, 0.1, 0.4)


def factors(most_units: int) -> Floats:
    k = np.arange(1, most_units + 1)
    return np.hstack([0.0, 1 / k, 0.0, np.exp(-np.cumsum(np.log(k)) / k)])


@inlined
def read_pipeline(
    obs: Singles, stock_unit: float, lead_time: float, due: Floats
) -> tuple[int, int]:
    """Units on hand and orders in transit. Fills `due` with when they arrive, the oldest first."""
    in_transit = max(round(obs[ON_ORDER] * stock_unit), 0)
    orders = min(in_transit, len(obs) - REMAINING)  # Any that are not shown count as arrived.
    for j in range(orders):
        due[j] = obs[REMAINING + orders - 1 - j] * lead_time
    return max(round(obs[ON_HAND] * stock_unit), 0) + in_transit - orders, orders


@inlined
def _poisson(count: int, mean: float, decay: float, roots: Floats) -> float:
    """P(N = count), given decay = exp(-mean). Scaling the base first keeps the power finite."""
    base = mean * roots[np.uint64(count)]
    while True:  # Four bits a turn, which spares branches that are hard to predict.
        square = base * base
        fourth = square * square
        eighth = fourth * fourth
        low = (base if count & 1 else 1.0) * (square if count & 2 else 1.0)
        decay *= low * ((fourth if count & 4 else 1.0) * (eighth if count & 8 else 1.0))
        count >>= 4
        if count == 0:
            return decay
        base = eighth * eighth


@inlined
def _poisson_run(
    first: int, terms: int, mean: float, decay: float, inverses: Floats, roots: Floats
) -> float:
    """P(first ≤ N < first + terms)."""
    term, total = _poisson(first, mean, decay, roots), 0.0
    for count in range(first + 1, first + terms + 1):
        total += term
        term *= mean * inverses[np.uint64(count)]
    return total


@inlined
def _append(
    units: Floats, links: Floats, j: int, arrival: float, origin: float, roots: Floats
) -> None:
    """Add order j. links[i, j] is P(N(t_j - t_i) = j - i), which no wait changes."""
    units[_ARRIVAL, j], units[_DECAY, j] = arrival, math.exp(origin - arrival)
    units[_GROWTH, j] = 1.0 / units[_DECAY, j]
    for i in range(j):
        decay = units[_DECAY, j] * units[_GROWTH, i]
        links[i, j] = _poisson(j - i, arrival - units[_ARRIVAL, i], decay, roots)


@inlined
def _until_newest(units: Floats, links: Floats, orders: int, inverses: Floats) -> None:
    """links[orders + i, k] becomes P(N(t_newest - t_i) = k), which no wait changes either."""
    for i in range(orders):
        mean, row = units[_ARRIVAL, orders - 1] - units[_ARRIVAL, i], links[orders + i]
        term = units[_DECAY, orders - 1] * units[_GROWTH, i]
        for k in range(orders - i):
            row[k] = term
            term *= mean * inverses[k + 1]


@kernel
def _risk(
    wait: float, on_hand: int, orders: int, table: Floats, units: Floats, links: Floats
) -> float:
    """The risk after `wait` has passed with no demand."""
    load, half = table[LOAD], (len(table) - FACTORS) // 2
    inverses, roots = table[FACTORS:], table[FACTORS + half :]
    arrival, decay = units[_ARRIVAL], units[_DECAY]
    weight, unsold = units[_WEIGHT], units[_UNSOLD]
    arrived = 0
    while arrived < orders and arrival[arrived] <= wait:
        arrived += 1
    held, total = on_hand + arrived, on_hand + orders
    if arrived == orders:  # P(N(L) ≥ units), or P(N(L) > units) for the myopic rule.
        return 1.0 - _poisson_run(
            0, total + int(table[MYOPIC]), load, math.exp(-load), inverses, roots
        )

    growth = math.exp(wait - load)  # With `decay`, this gives exp(wait - t_j).
    for j in range(arrived, orders):
        weight[j] = 1.0 - _poisson_run(
            j - arrived + 1, held, arrival[j] - wait, decay[j] * growth, inverses, roots
        )
    for i in range(arrived, orders):
        own, row = weight[i], links[i]
        for j in range(np.uint64(i + 1), np.uint64(orders)):
            weight[j] -= own * row[j]

    last, at_horizon = orders - 1, math.exp(-load)
    per_growth = at_horizon / growth
    if table[MYOPIC] == 0.0:  # The chance that even the newest unit is sold a lead time later.
        stocked = _poisson_run(orders - arrived, held, load, at_horizon, inverses, roots)
        for i in range(arrived, orders):
            to_horizon = per_growth * units[_GROWTH, i]
            stocked += weight[i] * _poisson(last - i, load + wait - arrival[i], to_horizon, roots)
        return 1.0 - stocked

    # unsold[r] at the newest order's arrival. The units on hand add a moving sum of Poisson terms.
    mean = arrival[last] - wait
    entering = leaving = decay[last] * growth
    running = 0.0
    for r in range(total):
        running += entering
        entering *= mean * inverses[r + 1]
        if r >= held:
            running -= leaving
            leaving *= mean * inverses[r - held + 1]
        unsold[r] = running
    for i in range(arrived, orders):
        own, row, ahead = weight[i], links[last + 1 + i], unsold[on_hand + i :]
        for k in range(orders - i):
            ahead[k] += own * row[k]

    # With (4.3) and (4.4), (4.11) says: order if E[I·1{N(L - L_m) > I}] / E[I] ≥ h / (πλ).
    mean, term = load + wait - arrival[last], at_horizon / (decay[last] * growth)
    beyond, exposed, expected = 1.0 - term, 0.0, 0.0
    for stock in range(1, total + 1):
        term *= mean * inverses[stock]
        beyond -= term
        r = total - stock
        chance = unsold[r] - (unsold[r - 1] if r else 0.0)
        exposed += stock * chance * beyond
        expected += stock * chance
    return exposed / expected


@inlined
def _excess(risk: float, table: Floats) -> float:
    """Positive where the risk calls for an order, and close to linear in the wait."""
    if table[MYOPIC] == 0.0:
        return risk - table[THRESHOLD]
    return math.sqrt(max(risk, 0.0)) - math.sqrt(table[THRESHOLD])


@allocating
def plan(table: Floats, obs: Singles, actions: Singles) -> None:
    load, half = table[LOAD], (len(table) - FACTORS) // 2
    roots, shown = table[FACTORS + half :], obs.shape[1] - REMAINING
    most_orders = shown + actions.shape[1]
    units, links = np.empty((5, half)), np.empty((2 * most_orders, most_orders))
    for lane in range(len(obs)):
        actions[lane] = PAST_EDGE
        on_hand, orders = read_pipeline(obs[lane], table[STOCK_UNIT], load, units[_ARRIVAL])
        for j in range(orders):
            _append(units, links, j, units[_ARRIVAL, j], load, roots)
        now, guess, slope = 0.0, 0.7, 0.0
        for k in range(actions.shape[1]):
            if on_hand + orders + 3 > half:
                break
            # With nothing on hand or on order (4.11) is a tie, and the myopic policy orders.
            stranded = table[MYOPIC] > 0.0 and on_hand + orders == 0
            when = now
            if not stranded:
                if table[MYOPIC] > 0.0:
                    _until_newest(units, links, orders, table[FACTORS:])
                aim = guess, slope, _LAST_STEPS[min(k, 3)]
                when, slope = _crossing(now, aim, k > 0, on_hand, orders, table, units, links)
            if math.isinf(when):
                break
            actions[lane, k] = action_of_wait(when - now, 1.0)
            guess, now = when - now if k and when > now else 1.0, when
            _append(units, links, orders, now + load, load, roots)
            orders += 1


@kernel
def _crossing(
    now: float,
    aim: tuple[float, float, float],
    just_ordered: bool,
    on_hand: int,
    orders: int,
    table: Floats,
    units: Floats,
    links: Floats,
) -> tuple[float, float]:
    """The first time from `now` at which the risk, which grows with the wait, is high enough.

    `aim` is a guess of the wait, the risk's slope at the last crossing (or 0), and the step that is
    short enough to end on. It also returns the slope at this crossing.
    """
    guess, slope, last_step = aim
    low, high = now, max(units[_ARRIVAL, orders - 1], now) if orders else now
    # Once the pipeline is empty nothing changes, so the risk then is the most there will be.
    if _excess(_risk(high, on_hand, orders, table, units, links), table) < 0.0:
        return math.inf, slope
    at_low = _excess(
        0.0 if just_ordered else _risk(low, on_hand, orders, table, units, links), table
    )
    if at_low >= 0.0 or high == low:
        return now, slope
    before, at_before, wait = low, at_low, min(now + max(guess, 0.01), (low + high) / 2)
    for turn in range(60):
        value = _excess(_risk(wait, on_hand, orders, table, units, links), table)
        low, high = (wait, high) if value < 0.0 else (low, wait)
        is_known = turn > 0 or slope > 0.0 or not just_ordered
        if turn > 0 or slope <= 0.0:
            slope = (value - at_before) / (wait - before)
        following = wait - value / slope
        if not low <= following <= high:
            following = min((low + high) / 2, low + 2.0)
        elif is_known and abs(following - wait) < last_step * min(following - now, 1.0):
            return following, slope
        before, at_before, wait = wait, value, following
    return high, 0.0
