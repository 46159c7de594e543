"""A score as tables and remarks. Users copy these words into papers."""

import math
from collections.abc import Iterator
from typing import Any

from katinv_baselines.results.statistics import Estimate
from katinv_gym import checks
from katinv_gym.reporting import Table, significant

_STOPPED = {
    "precision": "",
    "budget": " when the budget ended",
    "small cost": ", as a cost this near zero is measured against the problem's scale",
    "drift": ", as more replications would not settle a drifting cost",
}


def _gap_cells(score: Any, gap: Estimate) -> list[str]:
    style = "+z.3g" if score.gap_unit == "cost" else "+z.2%"
    return [f"{gap.value:{style}}", f"[{gap.low:{style}}, {gap.high:{style}}]"]


def _costs(score: Any) -> Table:
    table = Table(f"{score.env}: cost", ["policy", "cost", "95% interval"])
    if score.reference:
        table.title += f", and gap to {score.reference.name}"
        table.header += ["gap", "paired interval"]
    if score.results[0].service:
        table.header.append("targets")
    for result in score.results:
        interval = f"[{significant(result.ci_low)}, {significant(result.ci_high)}]"
        row = [result.policy, significant(result.cost), interval]
        if score.reference:
            row += _gap_cells(score, Estimate(result.gap, result.gap_low, result.gap_high))
        if result.service:
            row.append(result.service.verdict)
        table.rows.append(row)
    return table


def _parts(score: Any) -> Table:
    names = [name.removesuffix("_cost").replace("_", " ") for name in score.results[0].parts]
    table = Table("Parts of the cost", ["policy", *names, "fill rate", "exact cost"])
    for result in score.results:
        amounts = [significant(part.value) for part in result.parts.values()]
        exact = "" if result.exact_cost is None else significant(result.exact_cost)
        table.rows.append([result.policy, *amounts, f"{result.fill_rate.value:.2%}", exact])
    return table


def _service_rows(policy: str, service: Any) -> list[list[str]]:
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


def tables(score: Any, against: str | None) -> list[Table]:
    first, found = score.results[0], [_costs(score), _parts(score)]
    if first.service:
        header = ["policy", "class", "rate", "95% interval", "target", "ε_s, ε_m (points)"]
        rows = [row for r in score.results for row in _service_rows(r.policy, r.service)]
        found.append(Table(first.service.measure.capitalize(), header, rows))
    for rival in dict.fromkeys(filter(None, (score.pooled_against, against))):
        checks.choice("policy", rival, first.versus)
        rows = [[r.policy, *_gap_cells(score, r.versus[rival])] for r in score.results]
        found.append(Table(f"Gap to {rival}", ["policy", "gap", "paired interval"], rows))
    return found


def _ending(score: Any) -> str:
    if score.stopped_by == "data":
        return f"recorded demand; intervals from {score.replications} batches"
    reached = math.ceil(score.reached * 1e4 - 1e-9) / 1e4  # Rounded up.
    return (
        f"{score.replications:,} replications; reached ±{reached:.2%}{_STOPPED[score.stopped_by]}"
    )


def _service_remarks(score: Any) -> Iterator[str]:
    first = score.results[0].service
    tolerances = first.tolerances or [first.tolerance]
    points = dict.fromkeys(f"{100 * x:.3g}" for x in (min(tolerances), max(tolerances)))
    yield f"Targets are judged within {' to '.join(points)} points."
    for result in score.results:
        service = result.service
        if not service.gap_at_rates or service.shortfall == 0:
            continue
        if service.verdict != "missed" or result.gap < 0:
            gap = " ".join(_gap_cells(score, service.gap_at_rates))
            yield (
                f"{result.policy}: a rate is past its target; its gap to the bound at the rates "
                f"that it reached is {gap}."
            )


def remarks(score: Any) -> list[str]:
    lines = ["This problem has no baselines, so there is no reference and no gap."]
    if reference := score.reference:
        how = "exact" if reference.exact else "simulated"
        cost = significant(reference.cost)
        lines = [f"Reference: {reference.name} ({reference.kind}), {how} cost {cost}."]
    for source in dict.fromkeys(one.source for one in score.published):
        costs = (f"{p.policy} {significant(p.cost)}" for p in score.published if p.source == source)
        lines.append(f"Published: {', '.join(costs)} ({source}).")
    lines.append(f"{score.steps:,} steps a policy, seed {score.seed}: {_ending(score)}.")
    if score.gap_unit == "cost":
        lines.append("The reference is about zero, so gaps are in cost units.")
    if score.results[0].service:
        lines += _service_remarks(score)
    lines += [
        f"{result.policy}: the cost is still drifting, so this is not its long-run cost."
        for result in score.results
        if result.drifting
    ]
    return lines + score.notes
