"""What a problem tells the shared envs, rollouts and scoring about itself."""

import dataclasses
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from katinv_gym._core import checks, distributions
from katinv_gym._core.checks import Floats, InputError, Singles
from katinv_gym._core.coding import COMMON_COLUMNS

MAX_HORIZON = 10**9


class ServiceTargets(NamedTuple):
    """Rates that a policy must keep: totals of the `counted` column over totals of `out_of`."""

    measure: str
    targets: Floats
    at_most: bool
    counted: str
    out_of: str
    shares: Floats  # Each class's weight in the mean error.

    @property
    def allowed(self) -> Floats:
        """The rate of misses that each target allows."""
        return self.targets if self.at_most else 1 - self.targets

    @property
    def default_tolerances(self) -> Floats:
        """5% of what each target allows, and at most half a point."""
        return np.minimum(0.05 * self.allowed, 0.005)


class PolicyView(NamedTuple):
    """A state and the decision taken in it, as three labelled numbers for a plot."""

    state: tuple[str, float]
    shade: tuple[str, float]
    decision: tuple[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    """An inventory problem's parameters. An env's is `env.unwrapped.problem`.

    Its keywords are attributes. `params` and the `encode_*` and `decode_*` methods are public;
    the other members are the interface to the shared code (docs/adding-a-problem.md).
    """

    horizon: int | None = None
    recorded_demand: Any = field(default=None, repr=False)
    fit_fraction: float = 0.5

    env_id: ClassVar[str]
    summary: ClassVar[str]
    instances: ClassVar[Mapping[str, Mapping[str, Any]]]
    default_horizon: ClassVar[int] = 1000
    continuous_time: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False

    # start(constants, state, opening demand, obs) and step(constants, state, actions, demand,
    # obs, out). All but `constants` have one row a lane.
    start_kernel: ClassVar[Callable[..., None]]
    step_kernel: ClassVar[Callable[..., None]]
    parts: ClassVar[tuple[str, ...]]
    # The column of units that leave the inventory position, or None if no stock carries over.
    outflow: ClassVar[str | None] = "demand"
    # Records added after a recorded history, for a step that draws the next period's demand.
    closing_records: ClassVar[int] = 0

    def __post_init__(self) -> None:
        self._check("fit_fraction", checks.number, 0.0, 0.95)
        if self.horizon is not None:
            self._check("horizon", checks.integer, 1, MAX_HORIZON)
        self.validate()
        if self.recorded_demand is not None:
            self._validate_record()

    def _check(self, name: str, check: Callable[..., Any], *limits: Any) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    def _validate_record(self) -> None:
        records, columns = self.recorded_demand.shape
        if columns != self.classes:
            raise InputError(
                f"recorded_demand has {columns} column(s), and this problem needs {self.classes}"
            )
        if self.recorded_steps < (self.horizon or 1):
            raise InputError(
                f"recorded_demand has {records} records, enough for {max(self.recorded_steps, 0)} "
                f"steps of this problem; it needs {self.horizon or 1}"
            )

    # Parameters

    @classmethod
    def thesis_instances(cls) -> list[str]:
        return list(cls.instances)

    @abstractmethod
    def validate(self) -> None:
        """Check each keyword, and give it its plain type."""

    @property
    def params(self) -> dict[str, Any]:
        """The keywords that build this problem again, as JSON values, without recorded demand."""
        names = [f.name for f in dataclasses.fields(self)]
        own = [name for name in names if name not in Problem.__dataclass_fields__]
        return {name: _plain(getattr(self, name)) for name in (*own, "horizon")}

    @cached_property
    def key(self) -> str | None:
        """Equal for the same problem, wherever it truncates; None if it cannot be written down."""
        if any(map(distributions.is_custom, vars(self).values())):
            return None
        params = self.params | ({} if self.terminates else {"horizon": None})
        return hashlib.sha256(json.dumps([self.env_id, params]).encode()).hexdigest()[:24]

    def same_as(self, other: "Problem") -> bool:
        """Whether the two have the same parameters, as far as can be told."""
        return self.as_model() is other.as_model() or (bool(self.key) and self.key == other.key)

    def as_model(self) -> Self:
        """The same parameters with drawn demand."""
        return self if self.recorded_demand is None else self._model

    @cached_property
    def _model(self) -> Self:
        return dataclasses.replace(self, recorded_demand=None)

    # Shapes

    @property
    @abstractmethod
    def constants(self) -> Floats:
        """What the kernels need to know."""

    @property
    @abstractmethod
    def units(self) -> tuple[float, ...]:
        """The scales that fix what an observation and an action mean."""

    @property
    @abstractmethod
    def state_size(self) -> int: ...

    @property
    @abstractmethod
    def observation_bounds(self) -> tuple[list[float], list[float]]: ...

    @property
    @abstractmethod
    def action_size(self) -> int: ...

    @property
    def action_count(self) -> int | None:
        """The number of actions where they are discrete."""
        return None

    @cached_property
    def observation_size(self) -> int:
        return len(self.observation_bounds[0])

    def observation_space(self) -> spaces.Box:
        low, high = (np.array(bound, np.float32) for bound in self.observation_bounds)
        return spaces.Box(low, high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        if self.action_count:
            return spaces.Discrete(self.action_count)
        return spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)

    @property
    def own_columns(self) -> Mapping[str, int | None]:
        """Columns after the cost's parts: a width, or None for a number. `_name` is not in info."""
        return {}

    @cached_property
    def columns(self) -> dict[str, int | slice]:
        found: dict[str, int | slice] = {}
        at = 0
        widths = dict.fromkeys((*COMMON_COLUMNS, *self.parts)) | dict(self.own_columns)
        for name, width in widths.items():
            found[name] = at if width is None else slice(at, at + width)
            at += width or 1
        return found

    @cached_property
    def info_columns(self) -> dict[str, int | slice]:
        return {name: at for name, at in self.columns.items() if not name.startswith("_")}

    @cached_property
    def column_count(self) -> int:
        return sum(1 if isinstance(at, int) else at.stop - at.start for at in self.columns.values())

    # Demand: a sequence of records, each with one number a class

    @property
    def classes(self) -> int:
        return 1

    @property
    def opening_records(self) -> int:
        return 0

    @property
    def records_per_step(self) -> int:
        return 1

    def draw_hidden(self, rng: np.random.Generator, lanes: int) -> Any:
        """Whatever is drawn once an episode."""
        return None

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        """Records from number `first` on, in the shape (records, lanes, classes)."""

    @classmethod
    @abstractmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        """Demand keywords fitted to the earlier part of a history. `whole` may set scales only."""

    @abstractmethod
    def doubts(self) -> list[str]:
        """Ways in which the recorded demand plainly contradicts the model."""

    @property
    def recorded_steps(self) -> int:
        return self.steps_in(len(self.recorded_demand))

    def steps_in(self, records: int) -> int:
        return (records + self.closing_records - self.opening_records) // self.records_per_step

    @property
    def fitted_steps(self) -> int:
        """The steps of a recorded history that meet demand of its earlier part."""
        earlier = int(self.fit_fraction * len(self.recorded_demand))
        return max(self.steps_in(earlier + self.records_per_step - 1), 0)

    @property
    def episode_steps(self) -> int:
        whole = self.default_horizon if self.recorded_demand is None else self.recorded_steps
        return self.horizon or whole

    @property
    def terminates(self) -> bool:
        return False

    # Scoring

    @property
    @abstractmethod
    def scoring_window(self) -> tuple[int, int]:
        """The warm-up and the measured steps of one replication."""

    def staggered(self, opening: Floats, rng: np.random.Generator) -> Floats:
        """The opening of a score's replications, for a problem whose lanes would stay in phase."""
        return opening

    def settle(self, totals: Floats) -> None:
        """Change a score's totals in place, so that the window's ends are worth nothing."""
        return

    @property
    @abstractmethod
    def cost_scale(self) -> float:
        """An ordinary cost per unit of time, to tell what is about zero."""

    @property
    def scored_parts(self) -> tuple[str, ...]:
        return self.parts

    @property
    def service(self) -> ServiceTargets | None:
        return None

    # Real units

    @abstractmethod
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        """One observation in real units. `encode_observation(**decoded)` gives it back."""

    @abstractmethod
    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        """One action in real units. `encode_action(**decoded)` gives the same decision."""

    @abstractmethod
    def levels(self, state: Floats) -> dict[str, float]:
        """`on_hand`, `backlog` and `on_order` in one lane's true state."""

    @abstractmethod
    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView: ...

    def _observation(self, observation: ArrayLike) -> Floats:
        return _one("observation", observation, self.observation_size)

    def _action(self, action: ArrayLike) -> list[float]:
        return _one("action", action, self.action_size).tolist()

    def _in_space(self, observation: list[float]) -> Singles:
        values = _one("observation", observation, self.observation_size)
        return np.clip(values, *self.observation_bounds).astype(np.float32)


def _one(kind: str, given: ArrayLike, size: int) -> Floats:
    values = np.atleast_1d(np.asarray(given, np.float64))
    if values.shape != (size,):
        raise InputError(f"expected one {kind} of shape ({size},), got shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"the {kind} must be finite, got {values}")
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return list(value)
    return distributions.as_json(value) if distributions.is_frozen(value) else value
