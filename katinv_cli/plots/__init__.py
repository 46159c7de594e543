"""The pictures of `katinv plot`, `compare` and `explain`, as matplotlib figures."""

from katinv_cli.plots.figures import (
    plot_comparison,
    plot_curves,
    plot_episode,
    plot_gaps,
    plot_policy,
)
from katinv_cli.plots.losses import plot_explanation

__all__ = [
    "plot_comparison",
    "plot_curves",
    "plot_episode",
    "plot_explanation",
    "plot_gaps",
    "plot_policy",
]
