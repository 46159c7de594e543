"""The dynamics of UnitBacklog."""

from katinv_gym._core import pipeline as pipe
from katinv_gym._core.checks import Floats, Singles
from katinv_gym._core.coding import (
    COST,
    DEMAND,
    ELAPSED,
    FILLED,
    ORDERED,
    PARTS,
    count_of,
    seen,
    wait_of,
)
from katinv_gym._core.jit import inlined, kernel

LEAD_TIME, HOLDING_COST, BACKLOG_COST, FIXED_COST, MEAN_GAP = range(5)
STOCK_UNIT, MAX_QUANTITY, INITIAL_STOCK = range(5, 8)
# The observation's entries. Each order's remaining lead time and quantity follow, newest first.
POSITION, NET_STOCK, ORDERS = range(3)
NOW, DELAY, LATER = range(3)


@inlined
def _observe(constants: Floats, state: Floats, obs: Singles) -> None:
    net, unit, orders = state[pipe.NET_STOCK], constants[STOCK_UNIT], int(state[pipe.ORDERS])
    load = constants[LEAD_TIME] / constants[MEAN_GAP]
    obs[POSITION] = seen((net + state[pipe.ON_ORDER] - load) / unit)
    obs[NET_STOCK] = seen(net / unit)
    shown = obs[ORDERS:]
    for k in range(len(shown)):
        shown[k] = 0.0
    per_lead_time, per_unit = 1.0 / constants[LEAD_TIME], 0.5 / constants[MAX_QUANTITY]
    for k in range(min(orders, len(shown) // 2)):
        arrival, quantity = pipe.order(state, orders - 1 - k)
        shown[2 * k] = min((arrival - state[pipe.CLOCK]) * per_lead_time, 1.0)
        shown[2 * k + 1] = min(quantity * per_unit, 1.0)


@kernel
def start(constants: Floats, state: Floats, opening: Floats, obs: Singles) -> None:
    for lane in range(len(state)):
        state[lane, pipe.NET_STOCK] = constants[INITIAL_STOCK]
        _observe(constants, state[lane], obs[lane])


@kernel
def step(
    constants: Floats, state: Floats, actions: Singles, demand: Floats, obs: Singles, out: Floats
) -> None:
    for lane in range(len(state)):
        own, gap = state[lane], demand[lane, 0]
        now = count_of(actions[lane, NOW], constants[MAX_QUANTITY])
        delay = wait_of(actions[lane, DELAY], constants[MEAN_GAP])
        later = count_of(actions[lane, LATER], constants[MAX_QUANTITY]) if delay <= gap else 0.0
        if delay == 0.0:  # One order, with one fixed cost.
            now, later = now + later, 0.0
        now = pipe.place(own, 0.0, now, constants[LEAD_TIME])
        later = pipe.place(own, delay, later, constants[LEAD_TIME])
        held, short = pipe.advance(own, gap)
        filled = 1.0 if own[pipe.NET_STOCK] >= 1.0 else 0.0
        own[pipe.NET_STOCK] -= 1.0
        holding, backlog = constants[HOLDING_COST] * held, constants[BACKLOG_COST] * short
        fixed = constants[FIXED_COST] * (min(now, 1.0) + min(later, 1.0))
        row = out[lane]
        row[COST] = holding + backlog + fixed
        row[PARTS], row[PARTS + 1], row[PARTS + 2] = holding, backlog, fixed
        row[ELAPSED], row[ORDERED], row[DEMAND], row[FILLED] = gap, now + later, 1.0, filled
        _observe(constants, own, obs[lane])
