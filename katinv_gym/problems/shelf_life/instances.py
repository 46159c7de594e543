"""The 81 problems of Temizöz et al. (2025). The defaults have their mean demand and costs.

"cvr" is the standard deviation of demand over that of Poisson demand, which is 2. "f" is the share
of customers who take the oldest unit.
"""

INSTANCES = {
    f"life{shelf_life}-L{lead_time}-cvr{ratio:g}-f{share:g}": {
        "shelf_life": shelf_life,
        "lead_time": lead_time,
        "demand": "two-moment",
        "cv": ratio / 2,
        "oldest_first": share,
    }
    for shelf_life in (3, 4, 5)
    for lead_time in (0, 1, 2)
    for ratio in (1, 1.5, 2)
    for share in (1, 0.5, 0)
}
