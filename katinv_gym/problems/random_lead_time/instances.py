"""The 29 problems of Temizöz et al. (2025). The defaults have their mean lead time of 2."""

_SHARED = [(10, 1, cost) for cost in (1, 9, 19, 39, 69, 99)] + [(5, 1, 1), (1, 1, 1)]
_EXPONENTIAL_ONLY = [(10, 3, 1), (10, 6, 1), (10, 9, 1), (10, 1, 3), (10, 1, 6)]

INSTANCES = {
    f"{distribution}-r{rate}-h{holding}-b{backlog}": {
        "lead_time_distribution": distribution,
        "demand_rate": rate,
        "holding_cost": holding,
        "backlog_cost": backlog,
    }
    for distribution, cases in (
        ("exponential", _SHARED + _EXPONENTIAL_ONLY),
        ("uniform", _SHARED),
        ("pareto", _SHARED),
    )
    for rate, holding, backlog in sorted(cases)
}
