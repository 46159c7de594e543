"""Table 2.1, and the studies of Figures 2.1 to 2.4."""

from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from katinv_baselines import Result, score
from katinv_cli.plots.style import COLOURS, LINES, MARKERS, legend_below, panels, styled
from katinv_cli.reproduce.comparison import Comparison, compare, printed_rows
from katinv_gym import make_problem
from katinv_gym.problems.multi_class import MultiClass

_LEAD_TIMES = range(0, 11, 2)


def _heuristic(instance: str, steps: int) -> Result:
    """Score the heuristic on a MultiClass instance for this many steps, and return its result."""
    problem = make_problem("MultiClass", instance)
    return score("heuristic", problem, precision=0, max_steps=steps, baselines=())["heuristic"]


def table_2_1() -> Comparison:
    """Recompute Table 2.1, the heuristic's levels and backorder rates."""
    tolerances = (
        "with σ = 0.3μ, levels within 3 and ratios within 0.02; rates within 8%, because the "
        "printed relaxed rates miss their exact values, the targets, by up to 7%."
    )
    table = Comparison("2.1", "the heuristic for moderate service and L = 6", tolerances)
    for classes, rows in groupby(printed_rows("table_2_1"), lambda row: row["classes"]):
        result = _heuristic(f"moderate-N{classes}-L6", 2_000_000)
        assert result.params and result.service and result.service.relaxed_rates
        rates = zip(result.service.rates, result.service.relaxed_rates, strict=True)
        for row, (rate, relaxed) in zip(rows, rates, strict=True):
            printed_ratio = float(row["heuristic_rate"]) / float(row["relaxed_rate"])
            noise = 0.08 * float(row["target"])
            table.add(
                f"N={classes} μ={row['mean']}",
                compare("level", result.params["level"], row["level"], 3),
                compare("heuristic", rate.value, row["heuristic_rate"], noise),
                compare("relaxed", relaxed, row["relaxed_rate"], noise),
                compare("heuristic / relaxed", rate.value / relaxed, f"{printed_ratio:.3f}", 0.02),
            )
    return table


@styled()
def _attainable() -> Figure:
    """Draw the study of Figure 2.1. It has no parameters in print, so we chose them."""
    one = make_problem("MultiClass", means=[1.0])
    assert isinstance(one, MultiClass)
    stock = np.linspace(0, 4, 400)
    first, both = (one.total_demand(0, classes).shortage(stock) for classes in (1, 2))
    title = "Backorder rates that linear costs can reach\n(one period, equal classes, cv 0.3)"
    figure, axes = panels(1, 1, (4.4, 4.6), title)
    axes[0, 0].plot(first, both - first, color=COLOURS[0], label="class 1 served first")
    axes[0, 0].plot(both - first, first, "--", color=COLOURS[1], label="class 2 served first")
    axes[0, 0].set(xlabel="class 1", ylabel="class 2", aspect="equal")
    legend_below(figure, axes[0, 0])
    return figure


@styled()
def _errors(classes: int) -> Figure:
    """Draw the heuristic's service errors against the lead time (Figures 2.2 to 2.4)."""
    title = f"The heuristic's service errors with {classes} classes (500,000 periods a point)"
    figure, axes = panels(1, 2, (7, 3.2), title, sharex=True)
    for k, group in enumerate(("high", "moderate", "low")):
        services = [
            _heuristic(f"{group}-N{classes}-L{lead}", 500_000).service for lead in _LEAD_TIMES
        ]
        style = {"color": COLOURS[k], "linestyle": LINES[k], "marker": MARKERS[k]}
        for axis, name in zip(axes[0], ("mean_error", "max_error"), strict=True):
            errors = [100 * getattr(service, name) for service in services]
            axis.plot(_LEAD_TIMES, errors, label=f"{group} service", **style)
    axes[0, 0].set(xlabel="lead time", ylabel="average error ε_s (points)")
    axes[0, 1].set(xlabel="lead time", ylabel="maximum error ε_m (points)")
    legend_below(figure, axes[0, 0])
    return figure


TABLES = {"2.1": table_2_1}
FIGURES = {"2.1": _attainable} | {
    name: partial(_errors, classes) for name, classes in (("2.2", 2), ("2.3", 5), ("2.4", 10))
}
