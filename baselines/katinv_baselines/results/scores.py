"""What a score holds, and its form as JSON."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from katinv_baselines.results import wording
from katinv_baselines.results.statistics import Estimate
from katinv_gym import checks
from katinv_gym.reporting import Table, plain_text
from katinv_gym.storage import files

FORMAT = 2
_SINCE_FORMAT_2 = ("tolerances", "gap_at_rates", "names")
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
    names: list[str] | None = None  # Of the rates, where they are not one for each class.


@dataclass(frozen=True)
class Result:
    """One policy's long-run cost and its gap to the reference, with 95% intervals.

    `versus` has its paired gap to each policy that was scored beside it.
    """

    policy: str
    rank: int
    cost: float
    ci_low: float
    ci_high: float
    gap: Any  # A float, or None for a problem with no baselines.
    gap_low: Any
    gap_high: Any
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
class Published:
    """A cost that others report for this problem. `error` is as they give it, if they do."""

    policy: str
    cost: float
    error: float | None
    source: str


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
    reference: Any  # A ReferenceResult, or None for a problem with no baselines.
    gap_unit: str
    policy: str
    results: list[Result]
    steps: int
    warmup: int
    replications: int
    precision: float
    stopped_by: str
    notes: list[str]
    # The baseline whose gap a suite pools, where no agent can reach the reference.
    pooled_against: str | None = None
    published: list[Published] = dataclasses.field(default_factory=list)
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
    def pooled_gap(self) -> Estimate:
        """The gap of `policy` that a suite pools."""
        own = self[self.policy]
        if self.pooled_against:
            return own.versus[self.pooled_against]
        return Estimate(own.gap, own.gap_low, own.gap_high)

    @property
    def reached(self) -> float:
        """The widest half-interval of any cost, as a share of that cost."""
        widths = (((r.ci_high - r.ci_low) / 2, abs(r.cost)) for r in self.results)
        return max((half / cost for half, cost in widths if cost), default=0.0)

    def to_dict(self) -> dict[str, Any]:
        """JSON values. An estimate becomes {"value", "low", "high"}."""
        stored = {"format": self.format, **as_json(self)}
        if self.format == 1:  # A score keeps the format that it was read in.
            del stored["pooled_against"], stored["published"]
            for result in stored["results"]:
                for name in _SINCE_FORMAT_2:
                    (result["service"] or {}).pop(name, None)
        return stored

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write the JSON that `load_score` reads."""
        files.write(path, files.json_text(self.to_dict()), overwrite)

    def __str__(self) -> str:
        return "\n\n".join([*map(plain_text, self.tables()), "\n".join(self.remarks())])

    def tables(self, against: str | None = None) -> list[Table]:
        """What it prints, with the paired gaps to `against` too."""
        return wording.tables(self, against)

    def remarks(self) -> list[str]:
        """The lines below the tables."""
        return wording.remarks(self)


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
