"""Tables 4.1 and 4.2, and the study of Figure 4.3."""

from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from katinv_baselines import Estimate, make_baseline
from katinv_baselines.results import ratio
from katinv_cli.plots.style import COLOURS, MARKERS, legend_below, panels, styled
from katinv_cli.reproduce.comparison import Comparison, compare, printed_rows
from katinv_gym import make_problem
from katinv_gym.reporting import progress
from katinv_gym.simulation import default_threads, simulate

_LANES = 128


@cache
def _solve(lead_time: int, lost_sale_cost: int) -> tuple[Any, Estimate]:
    """Return base-stock, and myopic's cost with base-stock as its control variate."""
    problem = make_problem("LostSales", f"L{lead_time}-p{lost_sale_cost}")
    policies = [make_baseline(name, problem) for name in ("base-stock", "myopic")]
    plain, myopic = (
        simulate(
            policy, problem, problem.scoring_window, _LANES, 0, "score", threads=default_threads()
        )
        for policy in policies
    )
    exact = policies[0].exact_cost or 0.0
    return policies[0], Estimate(*(exact * x for x in ratio(myopic["cost"], plain["cost"])))


def _table(name: str, costs: range) -> Comparison:
    """Recompute Table 4.1 or 4.2, which has the rows whose lost-sale cost is in `costs`."""
    tolerances = "base-stock to the last digit; myopic within 2.5% (the print's own error is 1-2%)."
    table = Comparison(name, "base-stock and the myopic heuristic", tolerances)
    rows = [row for row in printed_rows("tables_4_1_4_2") if int(row["lost_sale_cost"]) in costs]
    with progress.task(f"Table {name}", len(rows)) as advance:
        for row in rows:
            plain, myopic = _solve(int(row["lead_time"]), int(row["lost_sale_cost"]))
            printed = row["myopic_cost"]
            table.add(
                f"L={row['lead_time']} π={row['lost_sale_cost']}",
                compare("level", plain.params["level"], row["level"]),
                compare("base-stock", plain.exact_cost, row["base_stock_cost"], 0.0005),
                compare("myopic", myopic.value, printed, 0.025 * float(printed)),
            )
            advance(1)
    return table


@styled()
def _cost_ratios() -> Figure:
    """Draw base-stock's cost over myopic's (Figure 4.3)."""
    figure, axes = panels(
        1, 1, (6, 4), "The myopic heuristic against base-stock, with 95% intervals"
    )
    axis, costs = axes[0, 0], range(25, 201, 25)
    for k, lead_time in enumerate((14, 30, 60, 90, 120)):
        solved = [_solve(lead_time, cost) for cost in costs]
        middle, high, low = np.array(
            [plain.exact_cost / np.array(myopic) for plain, myopic in solved]
        ).T
        style = {"color": COLOURS[k], "marker": MARKERS[k], "capsize": 2}
        axis.errorbar(
            costs, middle, [middle - low, high - middle], label=f"L = {lead_time}", **style
        )
    axis.axhline(1, color="black", linewidth=0.8)
    axis.set(xlabel="cost of a lost sale, π", ylabel="base-stock cost / myopic cost")
    legend_below(figure, axis)
    return figure


TABLES = {"4.1": partial(_table, "4.1", range(101)), "4.2": partial(_table, "4.2", range(101, 201))}
FIGURES = {"4.3": _cost_ratios}
