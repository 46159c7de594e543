"""The pictures of `katinv plot`."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, StrMethodFormatter

from katinv_agents._agent import label
from katinv_baselines import Estimate, Score, SuiteScore
from katinv_baselines._core.suites import entry_name
from katinv_cli._figures import COLOURS, LINES, MARKERS, legend_below, panels, styled
from katinv_gym import InputError, Trace, make_problem, trace
from katinv_gym._core import checks
from katinv_gym._core.checks import Floats
from katinv_gym._core.continuous import ContinuousProblem
from katinv_gym._core.lanes import Lanes
from katinv_gym._core.players import player_of
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_type, short_name
from katinv_gym._core.replay import Replay

_STATES = 1500
_MOST_PANELS = 24


def _paths(episode: Trace) -> tuple[Floats, Floats, Floats, Floats]:
    """Times, net stock and units on order from then on, and a row (time, quantity) an order."""
    problem, column = episode.problem, episode.columns
    net = column["on_hand"] - column["backlog"]
    if not isinstance(problem, ContinuousProblem):
        orders = np.column_stack([column["time"], column["ordered"]])
        return column["time"], net, column["on_order"], orders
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
    arrivals = orders[:, 0] + problem.lead_time
    times = np.unique(np.hstack([column["time"], end, orders[:, 0], arrivals[arrivals < end]]))
    totals = np.append(0.0, np.cumsum(orders[:, 1]))
    ordered, arrived = (
        totals[np.searchsorted(x, times, "right")] for x in (orders[:, 0], arrivals)
    )
    step = np.searchsorted(column["time"], times, "right") - 1
    since_demand = arrived - arrived[np.searchsorted(times, column["time"])][step]
    return times, net[step] + since_demand, ordered - arrived, orders


@styled()
def episode(traces: Mapping[str, Trace]) -> Figure:
    first = next(iter(traces.values()))
    problem, continuous = first.problem, first.problem.continuous_time
    title = f"{short_name(problem.env_id)}: one episode, on the same demand"
    has_pipeline = continuous or any(one.columns["on_order"].any() for one in traces.values())
    heights = [3, *[2] * has_pipeline, 1.2 if continuous else 2, 1.2 if continuous else 2]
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
            orders[:, 0], [row] * len(orders), 12 * orders[:, 1], COLOURS[k], MARKERS[k]
        )
        unfilled = (one.columns["time"] + one.columns["elapsed"])[one.columns["filled"] == 0]
        demand.scatter(unfilled, [row] * len(unfilled), 22, COLOURS[k], "x")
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
        xlabel="time" if continuous else "period", ylabel="demand" + "\n× unfilled" * continuous
    )
    figure.align_ylabels()
    legend_below(figure, stock)
    return figure


def _decisions(policy: Any, problem: Problem, states: Any) -> Any:
    player = player_of(policy, problem, problem)
    if not player.stack:
        return player.actor(problem)(states)
    # Each state starts a lane, so a policy with memory is shown as on its first step.
    replay = Replay(player.stack, problem, len(states))
    opening = Lanes(problem.as_model(), len(states))
    opening.reset(np.random.default_rng(0))
    assert opening.state is not None
    replay.step(player.actor(problem)(replay.reset(opening.state, states)), opening.next_demand())
    return replay.bare_actions


@styled()
def decisions(policies: Mapping[str, Any], problem: Problem, seed: int) -> Figure:
    """Every policy's decision in the same states: those that any of them visits."""
    steps = min(problem.scoring_window[1], _STATES // 3)
    skipped = min(problem.scoring_window[0], 200) * (problem.recorded_demand is None)
    episodes = range(seed, seed + math.ceil(_STATES / steps / len(policies)))
    states = np.vstack(
        [
            trace(policy, problem, skipped + steps, seed=episode).observations[skipped:]
            for policy in policies.values()
            for episode in episodes
        ]
    )
    views = {
        name: list(map(problem.policy_view, states, _decisions(policy, problem, states)))
        for name, policy in policies.items()
    }
    labels = [name for name, _ in next(iter(views.values()))[0]]
    points = np.array([[[value for _, value in view] for view in some] for some in views.values()])
    shades, chosen = points[..., 1], points[..., 2]
    finite = chosen[np.isfinite(chosen)]
    never = 1.15 * (np.quantile(finite, 0.995) if finite.any() else 1.0)
    title = f"{short_name(problem.env_id)}: the decision in each state"
    size = (1.2 + 2.9 * len(policies), 3.3)
    figure, axes = panels(1, len(policies), size, title, sharex=True, sharey=True)
    for axis, name, own in zip(axes[0], policies, points, strict=True):
        shown = np.where(np.isinf(own[:, 2]), never, own[:, 2])
        dots = axis.scatter(
            own[:, 0], shown, 9, own[:, 1], vmin=shades.min(), vmax=shades.max(), lw=0
        )
        axis.set(title=name, xlabel=labels[0])
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes[0, 0].set_ylabel(labels[2])
    if len(finite) < chosen.size:
        ticks = [tick for tick in MaxNLocator(5).tick_values(0, never) if tick < never / 1.1]
        axes[0, 0].set_yticks([*ticks, never], [*(f"{tick:g}" for tick in ticks), "no order"])
        axes[0, 0].set_ylim(-0.05 * never, 1.05 * never)
    figure.colorbar(dots, ax=axes[0], label=labels[1], ticks=MaxNLocator(6, integer=True))
    return figure


def _problem_name(record: Mapping[str, Any]) -> str:
    env_id = record["env"]
    named = problem_type(env_id).instances
    same = (name for name in named if make_problem(env_id, name).params == record["params"])
    return entry_name(env_id, next(same, "")).rstrip(":")


def _missed(point: Mapping[str, Any]) -> bool:
    """Older runs kept only the shortfall, and judged it by half a point."""
    return point.get("missed", point.get("shortfall", 0.0) > 0.005)


@styled()
def curves(records: list[dict[str, Any]]) -> Figure:
    groups: dict[str, list[dict[str, Any]]] = {}
    for record in records:
        groups.setdefault(json.dumps([record["env"], record["params"]]), []).append(record)
    if len(groups) > _MOST_PANELS:
        raise InputError(
            f"these runs are of {len(groups)} problems; a picture holds {_MOST_PANELS}"
        )
    columns = min(len(groups), 3 if len(groups) < 10 else 4)
    rows = math.ceil(len(groups) / columns)
    size = (max(2.9 * columns, 5.0), 1.2 + 2.2 * rows)
    figure, axes = panels(
        rows, columns, size, "Learning curves on validation demand, a line a seed"
    )
    lines: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for axis, group in zip(axes.flat, groups.values(), strict=False):
        relative = group[0]["curve"][0]["gap_unit"] == "fraction"
        axis.set_yscale("symlog", linthresh=1)
        for record in group:
            name = label(record["algo"], record["warm_start"] and "baseline")
            colour = COLOURS[[*lines, name].index(name) % len(COLOURS)]
            keys = ("steps", "gap", "gap_low", "gap_high")
            steps, *gaps = np.array([[point[key] for key in keys] for point in record["curve"]]).T
            gap, low, high = np.array(gaps) * (100 if relative else 1)
            (lines[name],) = axis.plot(steps, gap, color=colour, linewidth=1.1)
            axis.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
            missed = [_missed(point) for point in record["curve"]]
            for mark, at, style in (
                ("a target missed", np.array(missed), {"marker": "x", "color": colour}),
                ("kept", steps == record["best_steps"], {"marker": "o", "color": "black"}),
            ):
                if at.any():
                    (marks[mark],) = axis.plot(steps[at], gap[at], ls="", ms=3, zorder=3, **style)
        axis.axhline(0, color="black", linewidth=0.8)
        axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.xaxis.set_major_formatter(EngFormatter(sep=""))
        unit = "%" if relative else "cost"
        axis.set(title=_problem_name(group[0]), xlabel="steps")
        axis.set_ylabel(f"gap to {group[0]['reference']} ({unit})")
    for axis in axes.flat[len(groups) :]:
        axis.remove()
    lines |= marks
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 4))
    return figure


def _gap_rows(scored: Score | SuiteScore, against: str | None) -> dict[str, list[Estimate]]:
    def gap(result: Any) -> Estimate:
        if against:
            return result.versus[checks.choice("baseline", against, result.versus)]
        return Estimate(result.gap, result.gap_low, result.gap_high)

    def flagged(name: str, results: list[Any]) -> str:
        missed = any(result.service and result.service.verdict == "missed" for result in results)
        return (
            name + " (targets missed)" * missed + " (drifting)" * any(r.drifting for r in results)
        )

    if isinstance(scored, Score):
        return {flagged(result.policy, [result]): [gap(result)] for result in scored}
    in_percent = (
        p for p, s in scored.scores.items() if all(x.gap_unit == "fraction" for x in s.values())
    )
    return {flagged(p, scored._own(p)): list(map(gap, scored._own(p))) for p in in_percent}


@styled()
def gaps(scored: Score | SuiteScore, against: str | None = None) -> Figure:
    rows = _gap_rows(scored, against)
    if not rows:
        raise InputError("this score has no gap in percent to draw")
    if isinstance(scored, Score):
        title, relative = short_name(scored.env), scored.gap_unit == "fraction"
        against = against or f"{scored.reference.name} ({scored.reference.kind})"
    else:
        title, relative = f"{scored.agent}: a mark a seed, labelled with their mean", True
        against = against or "the reference"
    figure, axes = panels(1, 1, (7, 1.2 + 0.32 * len(rows)), title)
    axis, scale = axes[0, 0], 100 if relative else 1
    for row, estimates in enumerate(rows.values()):
        value, low, high = scale * np.array(estimates).T
        heights = row + np.linspace(-0.35, 0.35, len(value) + 2)[1:-1]
        axis.errorbar(
            value, heights, xerr=[value - low, high - value], fmt="o", color=COLOURS[0], capsize=2
        )
        text = f"{value.mean():+z.2f}%" if relative else f"{value.mean():+.3g}"
        axis.annotate(text, (high.max(), row), (6, 0), textcoords="offset points", va="center")
    axis.axvline(0, color="black", linewidth=0.8)
    axis.set_yticks(range(len(rows)), list(rows))
    axis.set_ylim(len(rows) - 0.5, -0.5)
    axis.margins(x=0.14)
    axis.set_xlabel(f"gap to {against} in {'%' if relative else 'cost units'}, paired 95% interval")
    return figure
