"""The problems of Tables 1.1 to 1.4."""

from typing import Any


def _with_ratio(ratio: float) -> dict[str, float]:
    """Return the holding and shortage costs that give this critical ratio."""
    return {"holding_cost": 1.0, "shortage_cost": round(ratio / (1 - ratio), 12)}


INSTANCES: dict[str, dict[str, Any]] = {
    f"normal-n{n}-M{ratio}": {"demand": "normal", "sample_size": n, **_with_ratio(ratio)}
    for n in (5, 10, 15, 20)
    for ratio in (0.1, 0.3, 0.5, 0.9, 0.95, 0.99)
}
INSTANCES |= {
    f"gamma{shape}-n{n}-M{ratio}": {
        "demand": "gamma",
        "shape": shape,
        "sample_size": n,
        **_with_ratio(ratio),
    }
    for shape in (1, 3, 8)
    for n in (5, 20)
    for ratio in (0.1, 0.5, 0.9, 0.95, 0.99)
}
INSTANCES |= {
    f"qr-n{n}-L{lead_time}-p{cost}-Q{lot_size}": {
        "cost_form": "qr",
        "sample_size": n,
        "lead_time": lead_time,
        "shortage_cost": cost,
        "lot_size": lot_size,
        "annual_demand": 1000,
        "mean_range": (3, 3),
        "cv_range": (0.25, 0.25),
    }
    for n in (5, 10, 20)
    for lead_time in (1, 5)
    for cost in (1, 5, 15)
    for lot_size in (15, 30)
}
# The printed costs are those of M = 0.8, Aσ = 5 and D = 0, not of the text above the table.
INSTANCES |= {
    f"service-n{n}-a{level}": {
        "objective": "service",
        "service_level": level,
        "sample_size": n,
        "holding_cost": 0.5,
        "shortage_cost": 2.0,
        "mean_range": (4, 4),
        "cv_range": (0.5, 0.5),
    }
    for n in (5, 20)
    for level in (0.8, 0.9, 0.95, 0.99)
}
