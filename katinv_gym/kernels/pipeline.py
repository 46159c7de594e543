"""Orders in transit and exact stock integrals, for the problems in continuous time.

A lane's state is the header below and then (arrival time, quantity) for each order, oldest first.
"""

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.jit import inlined

CLOCK, NET_STOCK, ON_ORDER, LAST_ORDER, ORDERS, HEADER = range(6)


@inlined
def order(state: Floats, older: int) -> tuple[float, float]:
    """Return the arrival time and quantity of the order that has this many older ones."""
    at = HEADER + 2 * older  # Made unsigned, which spares the test for a negative index.
    return state[np.uint64(at)], state[np.uint64(at + 1)]


@inlined
def _store(state: Floats, older: int, arrival: float, quantity: float) -> None:
    """Write an order's arrival time and quantity in the state, after `older` other orders."""
    at = HEADER + 2 * older
    state[np.uint64(at)], state[np.uint64(at + 1)] = arrival, quantity


@inlined
def place(state: Floats, wait: float, quantity: float, lead_time: float) -> float:
    """Order whole units after `wait`, and return how many, which is none if the state is full."""
    orders = int(state[ORDERS])
    if HEADER + 2 * orders == len(state):
        return 0.0
    # An empty order is written too, and not counted: that is quicker than a branch.
    _store(state, orders, state[CLOCK] + wait + lead_time, quantity)
    state[ORDERS] += min(quantity, 1.0)
    state[ON_ORDER] += quantity
    return quantity


@inlined
def advance(state: Floats, gap: float) -> tuple[float, float]:
    """Let the time `gap` pass, and return the integrals of stock on hand and of backlog over it.

    An order that is due at the very end has arrived.
    """
    now, end, net = state[CLOCK], state[CLOCK] + gap, state[NET_STOCK]
    held = short = 0.0
    waiting = 0
    for k in range(int(state[ORDERS])):  # One pass with no branch: arrivals are hard to predict.
        arrival, quantity = order(state, k)
        until = min(arrival, end)
        held += max(net, 0.0) * (until - now)
        short += max(-net, 0.0) * (until - now)
        now, net = until, net + quantity * (arrival <= end)
        _store(state, waiting, arrival, quantity)
        waiting += arrival > end
    state[ON_ORDER] -= net - state[NET_STOCK]
    state[CLOCK], state[NET_STOCK], state[ORDERS] = end, net, waiting
    return held + max(net, 0.0) * (end - now), short + max(-net, 0.0) * (end - now)


@inlined
def clear(observations: Singles) -> None:
    """Set all observations to zero. As one flat loop, this compiles to a single memset."""
    entries = observations.flat
    for k in range(observations.size):
        entries[k] = 0.0
