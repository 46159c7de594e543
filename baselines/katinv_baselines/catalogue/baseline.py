"""A baseline, a reference, and the family of them that each problem registers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from katinv_gym import CompiledPolicy, InputError, Rollout, checks
from katinv_gym.checks import Floats

OPTIMUM, LOWER_BOUND, BEST_KNOWN = "proven optimum", "lower bound", "best known"
FITTED = "fitted baseline"
REFERENCE_KINDS = (OPTIMUM, LOWER_BOUND, BEST_KNOWN, FITTED)


class UnavailableError(InputError):
    """This baseline does not exist for this problem."""


class Baseline(CompiledPolicy):
    """An analytic or tuned policy, from `make_baseline`.

    Attributes:
        name: its name.
        params: its parameters, in real units.
        exact_cost: its long-run cost as a score counts it, or None where no formula exists.
        exact_service: its long-run service level, where a formula gives one.
        rule: what it does, in words.
        caveat: what it could not achieve, or "".
    """

    name = ""
    caveat = ""
    is_fixed = False  # Whether the user fixed any parameter.

    def __init__(
        self,
        problem: Any,
        function: Callable[..., None],
        table: ArrayLike,
        params: dict[str, Any] | None = None,
        rule: str = "",
        exact_cost: float | None = None,
        exact_service: float | None = None,
    ) -> None:
        super().__init__(problem, function, table)
        self.params = params or {}
        self.rule = rule
        self.exact_cost = None if exact_cost is None else float(exact_cost)
        self.exact_service = None if exact_service is None else float(exact_service)

    def caveat_on(self, problem: Any) -> str:
        return self.caveat

    def __repr__(self) -> str:
        return f"<Baseline {self.name} {self.params}>"


@dataclass(frozen=True)
class Reference:
    """What gaps are measured from. `kind` is "proven optimum", "lower bound" or "best known".

    Gaps are paired with the baseline `carrier` on common demand. A bound is no policy, so
    `carried` turns the carrier's totals into one total a lane whose expectation is the bound's.
    """

    name: str
    kind: str
    carrier: str
    exact_cost: float | None = None
    carried: Callable[[Rollout], Floats] | None = None
    # The same for the service rates that the bound's policy delivers, as totals.
    carried_service: Callable[[Rollout], Floats] | None = None
    # From a run and the carrier's: the bound's totals at the run's rates, less at the targets.
    at_rates: Callable[[Rollout, Rollout], Floats] | None = None

    # A baseline that is the best that an agent can do, where the reference is out of reach.
    attainable: str | None = None
    # Why this is the reference, such as what kept an optimum from being solved. A score shows it.
    note: str = ""

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, REFERENCE_KINDS)


@dataclass(frozen=True)
class EstimatedOptimum:
    """An optimal cost that is extrapolated, not proven. `error` is a judgement, not a bound.

    `grid_costs` has the optimum on each grid, by its number of ticks in a lead time.
    """

    cost: float
    error: float
    grid_costs: dict[int, float]


@dataclass(frozen=True)
class BaselineSet:
    """One problem's baselines. A maker takes the problem, and parameters to fix by keyword."""

    makers: Mapping[str, Callable[..., Baseline]]
    reference: Callable[[Any], Reference] | None = None  # By default the best known.
    # Baselines that a score leaves out for this problem, each with the reason.
    left_out: Callable[[Any], Mapping[str, str]] | None = None
    # What to do now, given the problem with its recorded demand.
    advice: Callable[[Any, Baseline], str] | None = None
    estimate_optimum: Callable[[Any, int], EstimatedOptimum] | None = None
