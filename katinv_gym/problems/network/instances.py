"""Four serial lines from Table 1 of Shang and Song (2003), and trees of our own."""

from typing import Any


def _serial(holding_costs: list[float], shortage_cost: float) -> dict[str, Any]:
    """Return the keywords of four stock points in series, with these costs."""
    return {
        "suppliers": [-1, 0, 1, 2],
        "lead_times": [1, 1, 1, 0],
        "holding_costs": holding_costs,
        "means": 4,
        "shortage_costs": shortage_cost,
    }


def _stores(lead_time: int, holding_cost: float, stores: list[tuple[Any, ...]]) -> dict[str, Any]:
    """Return the keywords of a warehouse that supplies these stores.

    A store is its mean, cv, lead time and shortage cost. Without a cv, demand is Poisson.
    """
    means, cvs, lead_times, shortage_costs = map(list, zip(*stores, strict=True))
    return {
        "suppliers": [-1] + [0] * len(stores),
        "lead_times": [lead_time, *lead_times],
        "holding_costs": [holding_cost] + [1] * len(stores),
        "means": means,
        "shortage_costs": shortage_costs,
        **({"demand": "negative-binomial", "cv": cvs} if all(cvs) else {}),
    }


_EVEN, _STEEP = [0.25, 0.5, 0.75, 1], [0.25, 2.75, 5.25, 5.5]
_UNLIKE = _stores(5, 0.9, [(5, 0.5, 1, 19), (2, 2, 1, 4)])
_MIXED = [
    (*demand, *terms)
    for demand in ((1, 2), (2, 1.5), (3, 1), (5, 0.7), (8, 0.5))
    for terms in ((1, 4), (2, 19))
]

INSTANCES = {
    "shang-song-1": _serial(_EVEN, 9),
    "shang-song-9": _serial(_STEEP, 9),
    "shang-song-17": _serial(_EVEN, 99),
    "shang-song-25": _serial(_STEEP, 99),
    "steady-3": _stores(2, 0.5, [(3, None, 1, 9)] * 3),
    "bursty-3": _stores(5, 0.9, [(2, 2, 1, 9)] * 3),
    "unlike-2": _UNLIKE,
    "mixed-10": _stores(4, 0.8, _MIXED),
    "unlike-2-lost": _UNLIKE | {"unmet": "lost"},
    "tree-7": {
        "suppliers": [-1, 0, 0, 1, 1, 2, 2],
        "lead_times": [4, 2, 2, 1, 1, 1, 1],
        "holding_costs": [0.6, 0.8, 0.8, 1, 1, 1, 1],
        "demand": "negative-binomial",
        "means": [4, 2, 4, 2],
        "cv": [0.75, 1.5, 0.75, 1.5],
        "shortage_costs": [19, 9, 19, 9],
    },
}
