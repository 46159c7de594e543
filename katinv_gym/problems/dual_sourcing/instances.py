"""The 48 problems of Böttcher, Asikis and Fragkos, and five of our own that cannot be solved.

A name has the regular lead time, the expedited cost, the holding and backlog costs, and the demand:
"u4" is uniform on 0 to 4, and "nb2" is negative binomial with mean 4 and a cv of 2.
"""

from typing import Any

_COSTS_AND_LEAD_TIMES = [(5, 95, (2, 3, 4)), (5, 495, (2, 3, 4)), (15, 85, (2, 3))]

INSTANCES: dict[str, dict[str, Any]] = {
    f"L{lead_time}-c{cost}-h{holding}-b{backlog}-u{most}": {
        "demand": [1 / (most + 1)] * (most + 1),
        "regular_lead_time": lead_time,
        "expedited_cost": cost,
        "holding_cost": holding,
        "backlog_cost": backlog,
    }
    for holding, backlog, lead_times in _COSTS_AND_LEAD_TIMES
    for lead_time in lead_times
    for cost in (5, 10, 20)
    for most in (4, 8)
}
INSTANCES |= {
    f"L{lead_time}-c20-h5-b{backlog}-nb{cv}": {
        "demand": "negative-binomial",
        "mean_demand": 4,
        "cv": cv,
        "regular_lead_time": lead_time,
        "expedited_cost": 20,
        "holding_cost": 5,
        "backlog_cost": backlog,
    }
    for lead_time, backlog, cv in [(8, 95, 1), (8, 95, 2), (12, 95, 1), (12, 95, 2), (12, 495, 2)]
}
