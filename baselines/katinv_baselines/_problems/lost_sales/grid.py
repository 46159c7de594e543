"""The optimum when orders are placed on a time grid, and its limit as the grid gets finer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from katinv_baselines._core import value_iteration as vi
from katinv_baselines._core.baseline import Baseline, UnavailableError
from katinv_baselines._core.memory import remembered
from katinv_baselines._problems.lost_sales import exact
from katinv_gym import InputError
from katinv_gym._core import checks
from katinv_gym._core.checks import Floats, Singles
from katinv_gym._core.coding import PAST_EDGE, action_of_wait
from katinv_gym._core.jit import allocating, inlined
from katinv_gym._core.registry import problem_of
from katinv_gym._problems.lost_sales.kernel import ON_HAND, ON_ORDER, REMAINING
from katinv_gym._problems.lost_sales.problem import LostSales

_DEFAULT_STATES = 600_000
_FINEST = 48
_COARSEST_TICK = 0.6  # In mean gaps. One order a tick must be enough to catch up.
_LOOKS_PER_TICK = 4
_STOCK_UNIT, _TICK, _LOOKUP = range(3)
import os
SHIFT=float(os.environ.get("SHIFT",0.5)); SPARE=int(os.environ.get("SPARE",1))


def _space(problem: LostSales, ticks: int) -> vi.StateSpace:
    most = exact.best_level(problem) + SPARE + int(problem.load / 8)
    return vi.StateSpace(ticks - 1, 1, most)


def _ticks(problem: LostSales, ticks: int | None, max_states: int) -> int:
    """The ticks in a lead time: as asked, or as many as `max_states` allows."""
    if problem.lead_time == 0:
        raise UnavailableError("with lead time 0 there is no pipeline, and base-stock is optimal")
    if ticks is None:
        coarsest = max(math.ceil(problem.load / _COARSEST_TICK), 4)
        _space(problem, coarsest).refuse_past(max_states, "the lead time is too long")
        finer = range(_FINEST, coarsest, -1)
        return next((k for k in finer if _space(problem, k).size <= max_states), coarsest)
    ticks = checks.integer("ticks", ticks, 2, 1000)
    _space(problem, ticks).refuse_past(max_states, "use fewer ticks")
    return ticks


def _solve(problem: LostSales, ticks: int) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        space, mean = _space(problem, ticks), problem.load / ticks
        counts = np.arange(space.most + 1)
        pmf = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
        pmf = np.append(pmf, special.pdtrc(space.most, mean))
        # The k-th unit on hand is sold in a tick with chance P(N ≥ k), and held until then.
        sold = np.append(0.0, np.cumsum(special.pdtrc(counts[:-1], mean)))
        costs = problem.holding_cost * problem.mean_gap * np.cumsum(sold)
        costs += problem.lost_sale_cost * (mean - sold)
        return space.solve(pmf, costs * ticks / problem.lead_time, 1e-5)

    return remembered(problem, f"grid-{ticks}-{SPARE}", compute)


@inlined
def _orders_now(lookup: Floats, due: Floats, on_hand: int, now: float) -> bool:
    """The grid's decision in the nearest state. `due` is in ticks, the oldest order first."""
    slots, most = int(lookup[vi.SLOTS]), int(lookup[vi.MOST])
    # Newest first: orders that round to one tick take the ticks before it.
    rank, stock, taken, later = 0, on_hand, slots + 1, 0
    in_transit = 0
    for j in range(len(due) - 1, -1, -1):
        taken = min(int(due[j] - now + SHIFT), taken - 1)
        in_transit += taken > 0
    stock += len(due) - in_transit
    taken = slots + 1
    for j in range(len(due) - 1, len(due) - 1 - in_transit, -1):
        taken = min(int(due[j] - now + SHIFT), taken - 1)
        later += 1
        rank += vi.rank_step(lookup[vi.BELOW :], most + 1, slots - taken, most - in_transit + later, 1)
    return vi.order_at(lookup, rank, stock) > 0.0


@allocating
def _plan(table: Floats, obs: Singles, actions: Singles) -> None:
    lookup, shown = table[_LOOKUP:], obs.shape[1] - REMAINING
    ticks, due = lookup[vi.SLOTS] + 1, np.empty(shown + actions.shape[1])
    for lane in range(len(obs)):
        actions[lane] = PAST_EDGE
        in_transit = max(round(obs[lane, ON_ORDER] * table[_STOCK_UNIT]), 0)
        orders = min(in_transit, shown)
        on_hand = max(round(obs[lane, ON_HAND] * table[_STOCK_UNIT]), 0) + in_transit - orders
        for j in range(orders):
            due[j] = obs[lane, REMAINING + orders - 1 - j] * ticks
        now = last_order = 0.0
        planned = 0
        while planned < actions.shape[1] and on_hand + orders < lookup[vi.MOST]:
            if _orders_now(lookup, due[:orders], on_hand, now):
                actions[lane, planned] = action_of_wait((now - last_order) * table[_TICK], 1.0)
                due[orders], last_order = now + ticks, now
                orders, planned = orders + 1, planned + 1
            elif orders == 0 or due[orders - 1] <= now:  # Nothing changes before the next demand.
                break
            else:
                now += 1.0 / _LOOKS_PER_TICK


def grid_optimal(
    problem: LostSales, ticks: int | None = None, max_states: int | None = None
) -> Baseline:
    """The optimal policy for orders at `ticks` moments a lead time, played in continuous time.

    `grid_cost_low` and `grid_cost_high` bound the optimum on the grid. The policy is not tied to
    the grid's clock in the env, so there it costs less than that.
    """
    if max_states is None:
        max_states = _DEFAULT_STATES if ticks is None else vi.MAX_STATES
    ticks = _ticks(problem, ticks, max_states)
    space, solved = _space(problem, ticks), _solve(problem, ticks)
    header = [problem.stock_unit, problem.load / ticks]
    params = {"ticks": ticks, "states": int(space.size)}
    params |= {"grid_cost_low": solved["low"], "grid_cost_high": solved["high"]}
    rule = f"Order as value iteration does on a grid of {problem.lead_time / ticks:.3g} time units."
    return Baseline(problem, _plan, np.hstack([header, space.lookup_table(solved["orders"])]), params, rule)
