"""What a score holds, and its forms as text and JSON."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from katinv_baselines._core.statistics import Estimate
from katinv_gym._core import checks, files
from katinv_gym._core.tables import Table, plain_text, significant

FORMAT = 2
_SINCE_FORMAT_2 = ("tolerances", "gap_at_rates")
LOUD = "WARNING: "
VERDICTS = ("met", "undecided", "missed")


@dataclass(frozen=True)
class Service:
    """Each class's rate beside its target. Errors and the tolerance are fractions, not points.

    `mean_error` and `max_error` are the thesis's ε_s and ε_m, measured from `relaxed_rates`
    where there are any, and otherwise from the targets. `shortfall` is the worst miss of a target.
    `tolerances` has each target's, and `tolerance` the largest. `gap_at_rates` is the gap to the
    lower bound at the rates that were really reached, where there is such a bound.
    """

    measure: str
    rates: list[Estimate]
    targets: list[float]
    relaxed_rates: list[float] | None
    mean_error: float
    max_error: float
    shortfall: float
    tolerance: float
    verdict: str
    tolerances: list[float] | None = None
    gap_at_rates: Estimate | None = None


@dataclass(frozen=True)
class Result:
    """One policy's long-run cost and its gap to the reference, with 95% intervals.

    `versus` has its paired gap to each baseline that was scored beside it.
    """

    policy: str
    rank: int
    cost: float
    ci_low: float
    ci_high: float
    gap: float
    gap_low: float
    gap_high: float
    versus: dict[str, Estimate]
    parts: dict[str, Estimate]
    fill_rate: Estimate
    drifting: bool
    service: Service | None
    exact_cost: float | None
    params: dict[str, Any] | None


@dataclass(frozen=True)
class ReferenceResult:
    """`kind` is "proven optimum", "lower bound", "best known" or "fitted baseline"."""

    name: str
    kind: str
    cost: float
    exact: bool


@dataclass(frozen=True)
class Score:
    """The results of several policies on common demand, best first.

    `score[name]` is one policy's result. `cost`, `ci_low`, `ci_high` and `gap` are those of the
    first policy that was asked for, whose name is `policy`.
    """

    env: str
    params: dict[str, Any]
    seed: int
    versions: dict[str, str]
    reference: ReferenceResult
    gap_unit: str
    policy: str
    results: list[Result]
    steps: int
    warmup: int
    replications: int
    precision: float
    stopped_by: str
    notes: list[str]
    format: int = FORMAT

    def __getitem__(self, policy: str) -> Result:
        by_name = {result.policy: result for result in self.results}
        return by_name[checks.choice("policy", policy, by_name)]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    @property
    def cost(self) -> float:
        return self[self.policy].cost

    @property
    def ci_low(self) -> float:
        return self[self.policy].ci_low

    @property
    def ci_high(self) -> float:
        return self[self.policy].ci_high

    @property
    def gap(self) -> float:
        return self[self.policy].gap

    @property
    def reached(self) -> float:
        """The widest half-interval of any cost, as a share of that cost."""
        widths = (((r.ci_high - r.ci_low) / 2, abs(r.cost)) for r in self.results)
        return max((half / cost for half, cost in widths if cost), default=0.0)

    def to_dict(self) -> dict[str, Any]:
        """JSON values. An estimate becomes {"value", "low", "high"}."""
        stored = {"format": self.format, **as_json(self)}
        if self.format == 1:  # A score keeps the format that it was read in.
            for result in stored["results"]:
                for name in _SINCE_FORMAT_2:
                    (result["service"] or {}).pop(name, None)
        return stored

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write the JSON that `load_score` reads."""
        files.write(path, files.json_text(self.to_dict()), overwrite)

    def __str__(self) -> str:
        return "\n\n".join([*map(plain_text, self._tables()), "\n".join(self._remarks())])

    def _gap_cells(self, gap: Estimate) -> list[str]:
        style = "+z.2%" if self.gap_unit == "fraction" else "+z.3g"
        return [f"{gap.value:{style}}", f"[{gap.low:{style}}, {gap.high:{style}}]"]

    def _tables(self, against: str | None = None) -> list[Table]:
        first = self.results[0]
        header = ["policy", "cost", "95% interval", "gap", "paired interval"]
        costs = Table(f"{self.env}: cost, and gap to {self.reference.name}", header)
        names = [name.removesuffix("_cost").replace("_", " ") for name in first.parts]
        parts = Table("Parts of the cost", ["policy", *names, "fill rate", "exact cost"])
        for r in self.results:
            interval = f"[{significant(r.ci_low)}, {significant(r.ci_high)}]"
            gap = self._gap_cells(Estimate(r.gap, r.gap_low, r.gap_high))
            costs.rows.append([r.policy, significant(r.cost), interval, *gap])
            amounts = [significant(part.value) for part in r.parts.values()]
            exact = "" if r.exact_cost is None else significant(r.exact_cost)
            parts.rows.append([r.policy, *amounts, f"{r.fill_rate.value:.2%}", exact])
        tables = [costs, parts]
        if first.service:
            costs.header.append("targets")
            header = ["policy", "class", "rate", "95% interval", "target", "ε_s, ε_m (points)"]
            rates = Table(first.service.measure.capitalize(), header)
            for row, r in zip(costs.rows, self.results, strict=True):
                assert r.service
                row.append(r.service.verdict)
                rates.rows += _service_rows(r.policy, r.service)
            tables.append(rates)
        if against is not None:
            checks.choice("baseline", against, first.versus)
            rows = [[r.policy, *self._gap_cells(r.versus[against])] for r in self.results]
            tables.append(Table(f"Gap to {against}", ["policy", "gap", "paired interval"], rows))
        return tables

    def _ending(self) -> str:
        if self.stopped_by == "data":
            return f"recorded demand; intervals from {self.replications} batches"
        reached = f"reached ±{math.ceil(self.reached * 1e4 - 1e-9) / 1e4:.2%}"  # Rounded up.
        why = {
            "precision": "",
            "budget": " when the budget ended",
            "small cost": ", as a cost this near zero is measured against the problem's scale",
            "drift": ", as more replications would not settle a drifting cost",
        }
        return f"{self.replications:,} replications; {reached}{why[self.stopped_by]}"

    def _service_remarks(self) -> Iterator[str]:
        if (first := self.results[0].service) is None:
            return
        tolerances = first.tolerances or [first.tolerance]
        points = dict.fromkeys(f"{100 * x:.3g}" for x in (min(tolerances), max(tolerances)))
        yield f"Targets are judged within {' to '.join(points)} points."
        for result in self.results:
            service = result.service
            past_a_target = service and service.shortfall > 0
            looks_good = service and (service.verdict != "missed" or result.gap < 0)
            if service and service.gap_at_rates and past_a_target and looks_good:
                gap = " ".join(self._gap_cells(service.gap_at_rates))
                yield (
                    f"{result.policy}: a rate is past its target; its gap to the bound at the "
                    f"rates that it reached is {gap}."
                )

    def _remarks(self) -> list[str]:
        reference = self.reference
        how = "exact" if reference.exact else "simulated"
        remarks = [
            f"Reference: {reference.name} ({reference.kind}), {how} cost "
            f"{significant(reference.cost)}.",
            f"{self.steps:,} steps a policy, seed {self.seed}: {self._ending()}.",
        ]
        if self.gap_unit == "cost":
            remarks.append("The reference is about zero, so gaps are in cost units.")
        remarks += self._service_remarks()
        remarks += [
            f"{result.policy}: the cost is still drifting, so this is not its long-run cost."
            for result in self.results
            if result.drifting
        ]
        return remarks + self.notes


def _service_rows(policy: str, service: Service) -> list[list[str]]:
    rows = []
    tolerances = service.tolerances or [service.tolerance] * len(service.rates)
    for j, (rate, target) in enumerate(zip(service.rates, service.targets, strict=True)):
        # Enough digits to see the tolerance.
        digits = max(math.ceil(-math.log10(tolerances[j] or 1.0)) + 1, 4)
        value, low, high = (f"{end:.{digits}f}" for end in rate)
        rows.append(["", str(j + 1), value, f"[{low}, {high}]", f"{target:g}", ""])
    rows[0][0] = policy
    rows[0][-1] = f"{100 * service.mean_error:.2f}, {100 * service.max_error:.2f}"
    return rows


def as_json(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Estimate):
        return value._asdict()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and abs(value) == float("inf") else value
