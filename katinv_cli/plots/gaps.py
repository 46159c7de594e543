"""A score's gaps, with their intervals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from katinv_baselines import Estimate, Score, SuiteScore
from katinv_cli.plots.style import COLOURS, panels, styled
from katinv_gym import InputError, checks
from katinv_gym.model import short_name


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
        if scored.reference is None:
            return {}
        return {flagged(result.policy, [result]): [gap(result)] for result in scored}
    in_percent = (
        p for p, s in scored.scores.items() if all(x.gap_unit == "fraction" for x in s.values())
    )
    return {
        flagged(p, scored.own_results(p)): list(map(gap, scored.own_results(p)))
        if against
        else scored.gaps(p)
        for p in in_percent
    }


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
