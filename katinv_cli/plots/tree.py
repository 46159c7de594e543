"""One episode of several policies on a tree of stock points."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from katinv_cli.plots.style import COLOURS, LINES, Picture, legend_below, styled
from katinv_gym import Trace
from katinv_gym.model import TreePictures, short_name

_MOST_ROWS = 7
_MOST_NUMBERED = 24


def draw_tree(axis: Axes, problem: TreePictures) -> None:
    """Draw the stock points and the links between them."""
    places = problem.node_places()
    numbered = len(places) <= _MOST_NUMBERED
    for node, ((x, y), supplier) in enumerate(zip(places, problem.suppliers, strict=True)):
        source = places[supplier] if supplier >= 0 else (x - 0.5, y)
        axis.plot([source[0], x], [source[1], y], color="#777777", linewidth=0.9)
        if numbered:
            circle = {"boxstyle": "circle", "facecolor": "white"}
            axis.text(x, y, str(node), ha="center", va="center", bbox=circle)
    axis.set(xlim=(0, 1), ylim=(1, 0), title="supply runs left to right")
    axis.set_axis_off()


@styled()
def tree_episode(traces: Mapping[str, Trace]) -> Figure:
    """Draw the tree, and each node's stock and deliveries under each policy."""
    problem = next(iter(traces.values())).problem
    assert isinstance(problem, TreePictures)
    rows = min(len(problem.suppliers), _MOST_ROWS)
    figure = Picture((8.5, 1.4 + 1.05 * rows), layout="constrained")
    title = f"{short_name(problem.env_id)}: one episode, on the same demand"
    if rows < len(problem.suppliers):
        title += f" (the first {rows} of {len(problem.suppliers):,} nodes)"
    figure.suptitle(title, fontsize=10)
    grid = figure.add_gridspec(rows, 3, width_ratios=[1.1, 2, 2])
    draw_tree(figure.add_subplot(grid[:, 0]), problem)
    for node in range(rows):
        for column, (name, heading) in enumerate(
            [("net_stock", "net stock"), ("shipped", "shipped to it")], 1
        ):
            axis = figure.add_subplot(grid[node, column])
            for k, (policy, one) in enumerate(traces.items()):
                values = one.columns[f"{name}_{node + 1}"]
                times, colour, line = one.columns["time"], COLOURS[k], LINES[k]
                axis.step(times, values, where="post", color=colour, linestyle=line, label=policy)
            axis.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            axis.tick_params(labelbottom=node == rows - 1)
            axis.set_title(heading if node == 0 else "")
            axis.set_xlabel("period" if node == rows - 1 else "")
            axis.set_ylabel(f"node {node}" if column == 1 else "")
    figure.align_ylabels()
    legend_below(figure, axis)
    return figure
