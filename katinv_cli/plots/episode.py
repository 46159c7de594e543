"""One episode of several policies, over time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from katinv_cli.plots.style import COLOURS, LINES, MARKERS, legend_below, panels, styled
from katinv_cli.plots.tree import tree_episode
from katinv_gym import Trace
from katinv_gym.checks import Floats
from katinv_gym.model import Pictures, PipelinePictures, TreePictures, require, short_name


class _Paths(NamedTuple):
    times: Floats
    net_stock: Floats  # From each time until the next, as is `on_order`.
    on_order: Floats
    orders: Floats  # A row (time, quantity) for each order.


def _paths(episode: Trace) -> _Paths:
    """Return the stock over time, with the changes between demands in continuous time."""
    problem, column = episode.problem, episode.columns
    net = column["on_hand"] - column["backlog"]
    if not isinstance(problem, PipelinePictures):
        orders = np.column_stack([column["time"], column["ordered"]])
        if problem.continuous_time:
            orders = orders[column["ordered"] > 0]
        return _Paths(column["time"], net, column["on_order"], orders)
    placed = [
        (start + wait, quantity)
        for start, gap, action in zip(
            column["time"], column["elapsed"], episode.actions, strict=True
        )
        for wait, quantity in problem.planned_orders(action)
        if wait <= gap
    ]
    orders = np.array(placed).reshape(-1, 2)
    end = column["time"][-1] + column["elapsed"][-1]
    arrivals = orders[:, 0] + getattr(problem, "lead_time", 0.0)
    times = np.unique(np.hstack([column["time"], end, orders[:, 0], arrivals[arrivals < end]]))
    totals = np.append(0.0, np.cumsum(orders[:, 1]))
    ordered, arrived = (
        totals[np.searchsorted(x, times, "right")] for x in (orders[:, 0], arrivals)
    )
    step = np.searchsorted(column["time"], times, "right") - 1
    since_demand = arrived - arrived[np.searchsorted(times, column["time"])][step]
    return _Paths(times, net[step] + since_demand, ordered - arrived, orders)


@styled()
def episode(traces: Mapping[str, Trace]) -> Figure:
    """Draw each policy's stock and orders over one episode, above the demand."""
    first = next(iter(traces.values()))
    problem = require(first.problem, Pictures, "to draw an episode")
    if isinstance(problem, TreePictures):
        return tree_episode(traces)
    continuous = problem.continuous_time
    title = f"{short_name(problem.env_id)}: one episode, on the same demand"
    has_pipeline = continuous or any(one.columns["on_order"].any() for one in traces.values())
    heights = [3.0, 2.0] if has_pipeline else [3.0]
    heights += [1.2, 1.2] if continuous else [2.0, 2.0]
    figure, axes = panels(len(heights), 1, (7, 5.6), title, sharex=True, height_ratios=heights)
    stock, *pipeline, ordering, demand = axes[:, 0]
    stock.axhline(0, color="#999999", linewidth=0.8)
    for k, (name, one) in enumerate(traces.items()):
        times, net, on_order, orders = _paths(one)
        style = {"color": COLOURS[k], "linestyle": LINES[k]}
        stock.step(times, net, where="post", label=name, **style)
        for axis in pipeline:
            axis.step(times, on_order, where="post", **style)
        if not continuous:
            ordering.step(*orders.T, where="post", **style)
            continue
        row = len(traces) - 1 - k
        ordering.scatter(
            orders[:, 0], [row] * len(orders), 12 * orders[:, 1], COLOURS[k], marker=MARKERS[k]
        )
        unfilled = (one.columns["time"] + one.columns["elapsed"])[one.columns["filled"] == 0]
        demand.scatter(unfilled, [row] * len(unfilled), 22, COLOURS[k], marker="x")
    if continuous:
        times = first.columns["time"] + first.columns["elapsed"]
        demand.vlines(times, -0.6, len(traces) - 0.4, "#999999", linewidth=0.6, zorder=0.9)
        for axis in (ordering, demand):
            axis.set(yticks=[], ylim=(-0.6, len(traces) - 0.4))
            axis.grid(False)
    else:
        demand.step(first.columns["time"], first.columns["demand"], where="post", color="#555555")
    for axis in (stock, *pipeline):
        axis.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axis in pipeline:
        axis.set_ylabel("on order")
    stock.set_ylabel("net stock")
    ordering.set_ylabel("orders")
    demand.set(
        xlabel="time" if continuous else "period",
        ylabel="demand\n× unfilled" if continuous else "demand",
    )
    figure.align_ylabels()
    legend_below(figure, stock)
    return figure
