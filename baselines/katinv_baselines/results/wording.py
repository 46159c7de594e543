"""A score's results as tables and remarks. Users copy these words into papers."""

import math
from collections.abc import Iterator, Sequence

from katinv_baselines.results.records import ReferenceResult, Result, Service
from katinv_baselines.results.statistics import Estimate
from katinv_gym.reporting import Table, significant


def gap_cells(gap: Estimate, unit: str) -> list[str]:
    """Return the text of a gap and of its interval. `unit` is a score's `gap_unit`."""
    style = "+z.3g" if unit == "cost" else "+z.2%"
    return [f"{gap.value:{style}}", f"[{gap.low:{style}}, {gap.high:{style}}]"]


def cost_table(
    env: str, results: Sequence[Result], reference: ReferenceResult | None, unit: str
) -> Table:
    """Return the table of each policy's cost, gap and verdict."""
    table = Table(f"{env}: cost", ["policy", "cost", "95% interval"])
    if reference:
        table.title += f", and gap to {reference.name}"
        table.header += ["gap", "paired interval"]
    if results[0].service:
        table.header.append("targets")
    for result in results:
        interval = f"[{significant(result.ci_low)}, {significant(result.ci_high)}]"
        row = [result.policy, significant(result.cost), interval]
        if reference:
            row += gap_cells(result.gap_estimate, unit)
        if result.service:
            row.append(result.service.verdict)
        table.rows.append(row)
    return table


def parts_table(results: Sequence[Result]) -> Table:
    """Return the table of the parts of each policy's cost."""
    parts = list(results[0].parts)
    names = [part.removesuffix("_cost").replace("_", " ") for part in parts]
    table = Table("Parts of the cost", ["policy", *names, "fill rate"])
    has_exact_costs = any(result.exact_cost is not None for result in results)
    if has_exact_costs:
        table.header.append("exact cost")
    for result in results:
        amounts = [significant(result.parts[part].value) for part in parts]
        row = [result.policy, *amounts, f"{result.fill_rate.value:.2%}"]
        if has_exact_costs:
            row.append("" if result.exact_cost is None else significant(result.exact_cost))
        table.rows.append(row)
    return table


def service_table(measure: str, results: Sequence[Result]) -> Table:
    """Return the table of each policy's service rates."""
    header = ["policy", "class", "rate", "95% interval", "target", "ε_s, ε_m (points)"]
    table = Table(measure.capitalize(), header)
    for result in results:
        if result.service:
            table.rows += _service_rows(result.policy, result.service)
    return table


def _service_rows(policy: str, service: Service) -> list[list[str]]:
    """Return a policy's rows of the service table, one for each rate and its target."""
    rows = []
    tolerances = service.tolerances or [service.tolerance] * len(service.rates)
    for j, (rate, target) in enumerate(zip(service.rates, service.targets, strict=True)):
        # Enough digits to see the tolerance.
        digits = max(math.ceil(-math.log10(tolerances[j] or 1.0)) + 1, 4)
        value, low, high = (f"{end:.{digits}f}" for end in rate)
        name = service.names[j] if service.names else str(j + 1)
        rows.append(["", name, value, f"[{low}, {high}]", f"{target:g}", ""])
    rows[0][0] = policy
    rows[0][-1] = f"{100 * service.mean_error:.2f}, {100 * service.max_error:.2f}"
    return rows


def service_remarks(results: Sequence[Result], unit: str) -> Iterator[str]:
    """Yield how targets were judged, and which policies gain by being past one."""
    if (first := results[0].service) is None:
        return
    tolerances = first.tolerances or [first.tolerance]
    points = dict.fromkeys(f"{100 * x:.3g}" for x in (min(tolerances), max(tolerances)))
    yield f"Targets are judged within {' to '.join(points)} points."
    for result in results:
        service = result.service
        if not service or not service.gap_at_rates or service.shortfall == 0:
            continue
        if service.verdict != "missed" or result.gap_estimate.value < 0:
            gap = " ".join(gap_cells(service.gap_at_rates, unit))
            yield (
                f"{result.policy}: a rate is past its target; its gap to the bound at the rates "
                f"that it reached is {gap}."
            )
