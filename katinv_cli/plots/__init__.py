"""The pictures of `katinv plot` and `katinv compare`, as matplotlib figures."""

from katinv_cli.plots.figures import (
    plot_comparison,
    plot_curves,
    plot_episode,
    plot_gaps,
    plot_policy,
)

__all__ = ["plot_comparison", "plot_curves", "plot_episode", "plot_gaps", "plot_policy"]
