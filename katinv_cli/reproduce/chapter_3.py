"""Table 3.1, and the studies of Figures 3.1 to 3.3."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from katinv_baselines import delayed_cost, make_baseline
from katinv_baselines.problems.unit_backlog import best_delayed, unit_costs
from katinv_cli.plots.style import COLOURS, LINES, legend_below, panels, styled
from katinv_cli.reproduce import corrections
from katinv_cli.reproduce.comparison import (
    MATCH,
    NOT_REPRODUCED,
    Cell,
    Comparison,
    Excuse,
    compare,
    misprint,
    printed_rows,
)
from katinv_gym import make_problem
from katinv_gym.reporting import progress

_RATIOS = np.linspace(0.04, 0.96, 24)
_TIE = "A tie: our s and Q cost the same as the printed ones, to 6 digits."
_SLIP = "An exhaustive search gives ours."
_UPPER = "No reading of (3.19) that we tried gives this column. Our bound holds the optimal Q too."


def _solve(problem: Any) -> tuple[Any, Any, float]:
    """Return the policies without and with a delay, and the delay's saving in percent."""
    plain, delayed = make_baseline("no-delay", problem), make_baseline("delayed", problem)
    assert plain.exact_cost and delayed.exact_cost
    return plain, delayed, 100 * (1 - delayed.exact_cost / plain.exact_cost)


def _row(problem: Any, instance: str, row: dict[str, str]) -> list[Cell]:
    """Solve an instance, and return the cells that compare it with its printed row."""
    plain, delayed, saving = _solve(problem)
    s, quantity = plain.params["reorder_point"] + 1, plain.params["quantity"]
    printed_cost = delayed_cost(problem, int(row["no_delay_s"]) - 1, int(row["no_delay_q"]))

    def ties(s: float, quantity: float) -> bool:
        return abs(delayed_cost(problem, int(s) - 1, int(quantity)) / printed_cost - 1) < 1e-6

    s_ties = Excuse(MATCH, _TIE, lambda ours: ties(ours, quantity))
    quantity_ties = Excuse(MATCH, _TIE, lambda ours: ties(s, ours))
    right_delay, right_saving = corrections.DELAYS_AND_SAVINGS.get(instance, (None, None))
    _, lower, upper = best_delayed(unit_costs(problem))
    best = int(row["delayed_q"])
    bounds_closely = Excuse(NOT_REPRODUCED, _UPPER, lambda ours: best <= ours <= best + 1)
    delay = delayed.params["delay"]
    return [
        compare("no-delay s", s, row["no_delay_s"], 0, s_ties),
        compare("no-delay Q", quantity, row["no_delay_q"], 0, quantity_ties),
        compare("delayed s", delayed.params["reorder_point"] + 1, row["delayed_s"]),
        compare("delayed Q", delayed.params["quantity"], row["delayed_q"]),
        compare("delay", delay, row["delay"], 0.06, misprint(right_delay, 0.01, _SLIP)),
        compare("Q_LB", lower, row["q_lower"]),
        compare("Q_UB", upper, row["q_upper"], 0, bounds_closely),
        compare("saving %", saving, row["saving_pct"], 0.02, misprint(right_saving, 0.005, _SLIP)),
    ]


def table_3_1() -> Comparison:
    """Recompute Table 3.1, the best policies with and without a delay."""
    tolerances = (
        "whole numbers equal, delays within 0.06, savings within 0.02. s is the reorder point + 1."
    )
    table = Comparison("3.1", "Normal(10, 1) gaps with K = 10", tolerances)
    for row in printed_rows("table_3_1"):
        lead_time, ratio = int(row["lead_time"]), float(row["backlog_cost"])
        instance = f"cv0.1-L{lead_time}-p{ratio}-K10"
        cells = _row(make_problem("UnitBacklog", instance), instance, row)
        table.add(f"L={lead_time} p={ratio}", *cells)
    return table


@styled()
def _savings(fixed_cost: float) -> Figure:
    """Draw what the delay saves against the cost ratio (Figures 3.1 to 3.3)."""
    title = f"What the delay saves, with normal gaps of mean 10 and K = {fixed_cost:g} (exact)"
    figure, axes = panels(1, 3, (7.5, 3.1), title, sharex=True, sharey=True)
    with progress.task(f"Savings with K = {fixed_cost:g}", 9) as advance:
        for axis, lead_time in zip(axes[0], (5, 25, 75), strict=True):
            for k, cv in enumerate((0.1, 0.2, 0.3)):
                make = partial(
                    make_problem, "UnitBacklog", cv=cv, lead_time=lead_time, fixed_cost=fixed_cost
                )
                savings = [_solve(make(holding_cost=1 - p, backlog_cost=p))[2] for p in _RATIOS]
                axis.plot(_RATIOS, savings, LINES[k], color=COLOURS[k], label=f"cv {cv}")
                advance(1)
            axis.set(title=f"L = {lead_time}", xlabel="p / (p + h)", xlim=(0, 1))
    axes[0, 0].set_ylabel("saving (%)")
    legend_below(figure, axes[0, 0])
    return figure


TABLES = {"3.1": table_3_1}
FIGURES = {name: partial(_savings, cost) for name, cost in (("3.1", 0), ("3.2", 3), ("3.3", 10))}
