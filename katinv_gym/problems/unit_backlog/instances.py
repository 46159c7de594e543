"""The problems of sections 3.3 and 3.5. Table 3.1 is those with cv 0.1 and K = 10.

Interdemand times are Normal with mean 10, as by default, and h + p = 1.
"""

INSTANCES = {
    f"cv{cv}-L{lead_time}-p{backlog_cost}-K{fixed_cost}": {
        "cv": cv,
        "lead_time": lead_time,
        "holding_cost": round(1 - backlog_cost, 2),
        "backlog_cost": backlog_cost,
        "fixed_cost": fixed_cost,
    }
    for fixed_cost in (0, 3, 10)
    for cv in (0.1, 0.2, 0.3)
    for lead_time in (5, 25, 75)
    for backlog_cost in (0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
}
