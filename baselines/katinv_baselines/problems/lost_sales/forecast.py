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
_ARRIVAL, _DECAY, _WEIGHT, _UNSOLD = range(4)
_LAST_STEP = 2e-3  # The secant method's error is then about a hundredth of this.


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
    base = mean * roots[count]
    while count:
        decay *= base if count & 1 else 1.0
        base *= base
        count >>= 1
    return decay


@inlined
def _poisson_run(
    first: int, terms: int, mean: float, decay: float, inverses: Floats, roots: Floats
) -> float:
    """P(first ≤ N < first + terms)."""
    term, total = _poisson(first, mean, decay, roots), 0.0
    for count in range(first + 1, first + terms + 1):
        total += term
        term *= mean * inverses[count]
    return total


@inlined
def _append(
    units: Floats, links: Floats, j: int, arrival: float, origin: float, roots: Floats
) -> None:
    """Add order j. links[j, i] is P(N(t_j - t_i) = j - i), which no wait changes."""
    units[_ARRIVAL, j], units[_DECAY, j] = arrival, math.exp(origin - arrival)
    for i in range(j):
        decay = units[_DECAY, j] / units[_DECAY, i]
        links[j, i] = _poisson(j - i, arrival - units[_ARRIVAL, i], decay, roots)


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
        unsold_so_far = _poisson_run(
            j - arrived + 1, held, arrival[j] - wait, decay[j] * growth, inverses, roots
        )
        for i in range(arrived, j):
            unsold_so_far += weight[i] * links[j, i]
        weight[j] = 1.0 - unsold_so_far

    last, at_horizon = orders - 1, math.exp(-load)
    if table[MYOPIC] == 0.0:  # The chance that even the newest unit is sold a lead time later.
        stocked = _poisson_run(orders - arrived, held, load, at_horizon, inverses, roots)
        for i in range(arrived, orders):
            to_horizon = at_horizon / (decay[i] * growth)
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
        mean, term = arrival[last] - arrival[i], weight[i] * decay[last] / decay[i]
        for k in range(orders - i):
            unsold[on_hand + i + k] += term
            term *= mean * inverses[k + 1]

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
    units, links = np.empty((4, half)), np.empty((most_orders, most_orders))
    for lane in range(len(obs)):
        actions[lane] = PAST_EDGE
        on_hand, orders = read_pipeline(obs[lane], table[STOCK_UNIT], load, units[_ARRIVAL])
        for j in range(orders):
            _append(units, links, j, units[_ARRIVAL, j], load, roots)
        now, guess = 0.0, 0.7
        for k in range(actions.shape[1]):
            if on_hand + orders + 3 > half:
                break
            # With nothing on hand or on order (4.11) is a tie, and the myopic policy orders.
            stranded = table[MYOPIC] > 0.0 and on_hand + orders == 0
            when = (
                now
                if stranded
                else _crossing(now, guess, k > 0, on_hand, orders, table, units, links)
            )
            if math.isinf(when):
                break
            actions[lane, k] = action_of_wait(when - now, 1.0)
            guess, now = when - now if k else 1.0, when
            _append(units, links, orders, now + load, load, roots)
            orders += 1


@kernel
def _crossing(
    now: float,
    guess: float,
    just_ordered: bool,
    on_hand: int,
    orders: int,
    table: Floats,
    units: Floats,
    links: Floats,
) -> float:
    """The first time from `now` at which the risk, which grows with the wait, is high enough."""
    low, high = now, max(units[_ARRIVAL, orders - 1], now) if orders else now
    # Once the pipeline is empty nothing changes, so the risk then is the most there will be.
    if _excess(_risk(high, on_hand, orders, table, units, links), table) < 0.0:
        return math.inf
    at_low = _excess(
        0.0 if just_ordered else _risk(low, on_hand, orders, table, units, links), table
    )
    if at_low >= 0.0 or high == low:
        return now
    before, at_before, wait = low, at_low, min(now + max(guess, 0.01), (low + high) / 2)
    for _ in range(60):
        value = _excess(_risk(wait, on_hand, orders, table, units, links), table)
        low, high = (wait, high) if value < 0.0 else (low, wait)
        following = wait - value * (wait - before) / (value - at_before)
        if not low <= following <= high:
            following = min((low + high) / 2, low + 2.0)
        elif abs(following - wait) < _LAST_STEP * min(following - now, 1.0):
            return following
        before, at_before, wait = wait, value, following
    return high
