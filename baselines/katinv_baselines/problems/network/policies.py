"""The baselines of Network, and how each finds its levels."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from katinv_baselines.catalogue.baseline import Baseline, UnavailableError
from katinv_baselines.catalogue.disk_cache import cached_on_disk
from katinv_baselines.problems.network import echelons, relaxation
from katinv_baselines.solvers.tuning import least_whole, trial
from katinv_gym import TooLargeError
from katinv_gym.checks import Floats
from katinv_gym.problems.network import Network
from katinv_gym.reporting import progress

_TUNING_STEPS = 6e5  # For up to four nodes.
_MOST_PASSES = 6


def is_serial(problem: Network) -> bool:
    return all(len(children) <= 1 for children in problem.tree.children)


def _in_words(levels: Sequence[int]) -> str:
    return ", ".join(f"node {node}: {level}" for node, level in enumerate(levels))


def balanced(problem: Network, levels: Sequence[int] | None = None) -> Baseline:
    """The relaxation's levels, with scarce stock given unit by unit where it saves most."""
    curves, cost = relaxation.solve(problem)
    best = [curve.level for curve in curves]
    levels = best if levels is None else echelons.checked_levels(problem, levels)
    exact = cost if is_serial(problem) and levels == best else None
    rule = f"Order up to echelon levels ({_in_words(levels)}), and ration where it saves most."
    return echelons.policy(problem, levels, curves, {"levels": levels}, rule, exact)


def _scales(problem: Network) -> Floats:
    """About the standard deviation of the demand that each echelon position covers."""
    return problem.spreads * np.sqrt(problem.covers / problem.flows)


def _first_levels(problem: Network) -> Floats:
    try:
        return np.array([curve.level for curve in relaxation.solve(problem)[0]], float)
    except (UnavailableError, TooLargeError):
        weighted = np.multiply(problem.shortage_costs, problem.means)
        shortage_costs = problem.tree.up_from_leaves(weighted) / problem.flows
        cover = shortage_costs / (shortage_costs + problem.holding_costs)
        return np.rint(problem.covers + special.ndtri(cover) * _scales(problem)).clip(0.0)


def _tuned_levels(problem: Network) -> dict[str, Any]:
    """One group of nodes after another moves its levels, until none gains by it."""
    first, groups, scales = _first_levels(problem), np.array(problem.groups), _scales(problem)
    steps = _TUNING_STEPS * min(4 / len(groups), 1.0) * max(problem.observation_size / 64, 1.0)
    finest = np.array([scales[groups == group].min() for group in groups])
    notches = scales / np.minimum(finest, 30.0)

    def levels_of(moves: Sequence[int]) -> list[int]:
        return np.rint(first + notches * np.array(moves)[groups]).astype(int).tolist()

    @cache
    def cost(*moves: int) -> float:
        return trial(echelons.policy(problem, levels_of(moves)), problem, steps).cost

    moves = [0] * (groups.max() + 1)

    def cost_with(group: int, move: int) -> float:
        return cost(*moves[:group], move, *moves[group + 1 :])

    with progress.task("Tuning echelon-base-stock"):
        for done in range(_MOST_PASSES):
            before = list(moves)
            for group in range(len(moves)):
                stride = 1 if done else 2
                moves[group] = least_whole(
                    partial(cost_with, group), moves[group], -(10**6), stride
                )
            if moves == before:
                break
    return {"levels": np.array(levels_of(moves))}


def echelon_base_stock(problem: Network, levels: Sequence[int] | None = None) -> Baseline:
    """Levels tuned by simulation. A supplier that is short shares as the env does."""
    if levels is None:
        levels = cached_on_disk(problem, "echelon-base-stock", lambda: _tuned_levels(problem))[
            "levels"
        ]
    levels = echelons.checked_levels(problem, levels)
    rule = f"Order up to echelon levels ({_in_words(levels)})."
    return echelons.policy(problem, levels, (), {"levels": levels}, rule)
