"""The 40 problems of Tables 4.1 and 4.2. The defaults have their λ = 1/7 and h = 1."""

INSTANCES = {
    f"L{lead_time}-p{cost}": {"lead_time": lead_time, "lost_sale_cost": cost}
    for lead_time in (14, 30, 60, 90, 120)
    for cost in range(25, 201, 25)
}
