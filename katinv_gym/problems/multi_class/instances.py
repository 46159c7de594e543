"""The 54 service problems of section 2.4.2, and cost problems of our own on the same demand.

The defaults have cv = 0.3 and h = 1.
"""

from typing import Any

_MEANS = {
    2: (5000, 1000),
    5: (5000, 2000, 1000, 500, 100),
    10: (5000, 4000, 3000, 2000, 1000, 800, 600, 400, 200, 100),
}
_TARGETS = {
    "high": {
        2: (0.01, 0.20),
        5: (0.01, 0.05, 0.10, 0.15, 0.20),
        10: (0.01, 0.02, 0.04, 0.06, 0.08, 0.10, 0.12, 0.14, 0.16, 0.18),
    },
    "moderate": {
        2: (0.20, 1.00),
        5: (0.20, 0.40, 0.60, 0.80, 1.00),
        10: (0.20, 0.30, 0.40, 0.50, 0.60, 0.70, 0.80, 0.90, 0.95, 1.00),
    },
    "low": {
        2: (1.00, 2.00),
        5: (1.00, 1.25, 1.50, 1.75, 2.00),
        10: (1.10, 1.20, 1.30, 1.40, 1.50, 1.60, 1.70, 1.80, 1.90, 2.00),
    },
}

INSTANCES: dict[str, dict[str, Any]] = {
    f"{group}-N{classes}-L{lead_time}": {
        "means": _MEANS[classes],
        "targets": targets,
        "lead_time": lead_time,
    }
    for group, by_classes in _TARGETS.items()
    for classes, targets in by_classes.items()
    for lead_time in range(0, 11, 2)
}
# Backlog costs by (2.15), from the moderate targets.
INSTANCES |= {
    f"cost-N{classes}-L{lead_time}": {
        "objective": "cost",
        "means": _MEANS[classes],
        "backlog_costs": tuple(1 / (a * m) for a, m in zip(targets, _MEANS[classes], strict=True)),
        "lead_time": lead_time,
    }
    for classes, targets in _TARGETS["moderate"].items()
    for lead_time in (0, 2, 6)
}
