"""Where a policy loses: each state's share of its gap to the optimum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from katinv_baselines import Explanation
from katinv_baselines.exact import ERRORS
from katinv_cli.plots.style import COLOURS, label, legend_below, panels, styled
from katinv_gym.checks import Floats
from katinv_gym.model import Pictures, short_name

_MOST_STATES = 20_000  # Those with the largest shares are drawn.
_MOST_BARS = 60
_COLOURS = dict(zip(ERRORS, (COLOURS[1], COLOURS[0], "#999999"), strict=True))


def _places(found: Explanation, count: int) -> tuple[str, Floats]:
    """Return the name and the values of the number by which the first states are drawn."""
    problem = found.problem
    if not isinstance(problem, Pictures):
        return "sum of the state's entries", found.states[:count].sum(axis=1)
    views = list(map(problem.policy_view, found.observations[:count], found.actions[:count]))
    return views[0].state[0], np.array([view.state[1] for view in views])


def _bar_edges(places: Floats) -> Floats:
    """Return a histogram's edges, with a bar for each value if they are few and whole."""
    if np.ptp(places) < _MOST_BARS and not (places % 1).any():
        return np.arange(places.min() - 0.5, places.max() + 1)
    return np.histogram_bin_edges(places, _MOST_BARS)


def _draw_by_place(axis: Axes, found: Explanation, parts: Floats) -> None:
    """Draw the states' parts of the gap as bars, stacked by the kind of ordering error."""
    count = min(len(parts), _MOST_STATES)
    # States that the policy hardly ever visits would only stretch the axis.
    matters = np.maximum(parts, found.frequencies)[:count] > 1e-5
    name, places = _places(found, count)
    edges, signs = _bar_edges(places[matters]), np.sign(found.excess_orders[:count])
    middles, below = (edges[1:] + edges[:-1]) / 2, np.zeros(len(edges) - 1)
    for error, sign in ERRORS.items():
        heights, _ = np.histogram(places, edges, weights=parts[:count] * (signs == sign))
        if heights.any():
            widths, meaning = 0.85 * np.diff(edges), f"gap from ordering {error}"
            axis.bar(middles, heights, widths, below, color=_COLOURS[error], label=meaning)
        below += heights
    visits, _ = np.histogram(places, edges, weights=found.frequencies[:count])
    axis.plot(middles, visits, "k.-", lw=0.8, label="steps that start there")
    axis.set(xlabel=name, ylabel="share")
    axis.xaxis.set_major_locator(MaxNLocator(8, integer=True))


@styled()
def plot_explanation(found: Explanation) -> Figure:
    """Draw where a policy's gap arises, and how few states account for it.

    Example:
        plot_explanation(explain("base-stock", env)).savefig("losses.png")
    """
    total = found.shares.sum()
    parts = found.shares / total if total > 0 else found.shares
    title = f"{short_name(found.problem.env_id)}: where {label(found.policy)} loses"
    figure, axes = panels(1, 2, (8.0, 3.3), f"{title} its gap of {found.gap_text()}")
    by_place, by_rank = axes[0]
    _draw_by_place(by_place, found, parts)
    losing = max(int(np.count_nonzero(parts > 0)), 1)
    by_rank.plot(np.arange(1, losing + 1), np.cumsum(parts[:losing]), color=COLOURS[2])
    by_rank.set(xscale="log", ylim=(0, 1.02), xlabel="states, the worst first")
    by_rank.set_ylabel("their share of the gap")
    by_rank.xaxis.set_major_formatter("{x:,.0f}")
    for axis in axes[0]:
        axis.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.yaxis.set_major_formatter(PercentFormatter(1.0))
    legend_below(figure, by_place)
    return figure
