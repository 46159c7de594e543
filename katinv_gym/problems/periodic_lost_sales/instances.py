"""Zipkin's 32 problems (lead times 1 to 4), and the same with lead times 6, 8 and 10.

The defaults have their mean demand of 5 and h = 1.
"""

INSTANCES = {
    f"{demand}-p{cost}-L{lead_time}": {
        "demand": demand,
        "lost_sale_cost": cost,
        "lead_time": lead_time,
    }
    for demand in ("poisson", "geometric")
    for cost in (4, 9, 19, 39)
    for lead_time in (1, 2, 3, 4, 6, 8, 10)
}
