"""Orders in transit and exact stock integrals, for the problems in continuous time.

A lane's state is the header below and then a ring of (arrival time, quantity), oldest first.
"""

from katinv_gym._core.checks import Floats
from katinv_gym._core.jit import inlined

CLOCK, NET_STOCK, ON_ORDER, LAST_ORDER, OLDEST, ORDERS, RING = range(7)


@inlined
def slot(state: Floats, age_rank: int) -> int:
    """Where the order with this many older ones in transit is kept."""
    at = int(state[OLDEST]) + age_rank
    capacity = (len(state) - RING) // 2
    return RING + 2 * (at - capacity if at >= capacity else at)


@inlined
def place(state: Floats, wait: float, quantity: float, lead_time: float) -> float:
    """Order after `wait`, and return what was ordered: nothing if the ring is full."""
    orders = int(state[ORDERS])
    if quantity <= 0.0 or RING + 2 * orders == len(state):
        return 0.0
    at = slot(state, orders)
    state[LAST_ORDER] = state[CLOCK] + wait
    state[at], state[at + 1] = state[LAST_ORDER] + lead_time, quantity
    state[ORDERS] += 1.0
    state[ON_ORDER] += quantity
    return quantity


@inlined
def advance(state: Floats, gap: float) -> tuple[float, float]:
    """Let `gap` pass. Returns the integrals of stock on hand and of backlog over it.

    An order that is due at the very end has arrived.
    """
    now, end, net = state[CLOCK], state[CLOCK] + gap, state[NET_STOCK]
    held = short = 0.0
    while state[ORDERS] > 0.0:
        at = slot(state, 0)
        if state[at] > end:
            break
        held += max(net, 0.0) * (state[at] - now)
        short += max(-net, 0.0) * (state[at] - now)
        now = state[at]
        net += state[at + 1]
        state[ON_ORDER] -= state[at + 1]
        state[OLDEST] = (slot(state, 1) - RING) // 2
        state[ORDERS] -= 1.0
    state[CLOCK], state[NET_STOCK] = end, net
    return held + max(net, 0.0) * (end - now), short + max(-net, 0.0) * (end - now)
