"""The core of a problem: its parameters, spaces, chance and kernels."""

import dataclasses
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError
from katinv_gym.demand import distributions
from katinv_gym.model.shapes import Shapes
from katinv_gym.model.window import Window

MAX_HORIZON = 10**9


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Shapes, Window, ABC):
    """An inventory problem. An env's is `env.unwrapped.problem`, and its keywords are attributes.

    A problem of your own is a frozen dataclass derived from this, whose fields are its keywords.
    It sets `env_id`, `parts` and the two kernels, and writes the four abstract members. All else
    has a default. docs/adding-a-problem.md walks through one.
    """

    horizon: int | None = None
    recorded_demand: Any = field(default=None, repr=False)
    fit_fraction: float = 0.5

    env_id: ClassVar[str]
    parts: ClassVar[tuple[str, ...]]  # The names of the cost's parts.
    # start(constants, state, opening demand, obs) and step(constants, state, actions, demand,
    # obs, out). All but `constants` have one row a lane.
    start_kernel: ClassVar[Callable[..., None]]
    step_kernel: ClassVar[Callable[..., None]]

    summary: ClassVar[str] = ""
    instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    thesis_names: ClassVar[tuple[str, ...]] = ()  # The instances that are in the thesis.
    default_horizon: ClassVar[int] = 1000
    continuous_time: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False
    # Records added after a recorded history, for a step that draws the next period's demand.
    closing_records: ClassVar[int] = 0

    # Required

    @property
    @abstractmethod
    def constants(self) -> Floats:
        """What the kernels need to know, as one array of float64."""

    @property
    @abstractmethod
    def state_size(self) -> int:
        """The numbers in one lane's state."""

    @property
    @abstractmethod
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        """The least and the greatest value of each entry."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        """All chance, as records from number `first` on, in the shape (records, lanes, classes)."""

    # With defaults

    def validate(self) -> None:
        """Check each keyword, and give it its plain type. `self.check` does both."""
        return

    @property
    def action_size(self) -> int:
        """The number of decisions in one action."""
        return len(self.action_counts) or 1

    @property
    def action_count(self) -> int | tuple[int, ...] | None:
        """The number of discrete actions, a number for each decision, or None if continuous."""
        return None

    @cached_property
    def action_counts(self) -> tuple[int, ...]:
        """The number of choices in each discrete decision. It is empty for continuous actions."""
        count = self.action_count
        if not count:
            return ()
        return tuple(int(choices) for choices in np.atleast_1d(count))

    @cached_property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one action as an env takes it, which is () for `Discrete` actions."""
        is_one_number = bool(self.action_counts) and np.ndim(self.action_count or 0) == 0
        return () if is_one_number else (self.action_size,)

    @property
    def units(self) -> tuple[float, ...]:
        """The scales that fix what an observation and an action mean. The first is for stock."""
        return (1.0,)

    @property
    def own_columns(self) -> Mapping[str, int | None]:
        """Columns after the cost's parts: a width, or None for a number. `_name` is not in info."""
        return {}

    @property
    def classes(self) -> int:
        """The numbers in one record of demand."""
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

    def draw_opening(self, rng: np.random.Generator, lanes: int) -> Floats | None:
        """Chance that is no demand, for `start_kernel` to keep in the state: a row a lane."""
        return None

    def redraw(self, states: Floats, rng: np.random.Generator) -> None:
        """In place: draw again what `states` hold of the future, given what an agent has seen."""
        return

    @property
    def terminates(self) -> bool:
        return False

    # Parameters

    def __post_init__(self) -> None:
        self.check("fit_fraction", checks.number, 0.0, 0.95)
        if self.horizon is not None:
            self.check("horizon", checks.integer, 1, MAX_HORIZON)
        self.validate()
        if self.recorded_demand is not None:
            self._validate_record()

    def check(self, name: str, check: Callable[..., Any], *limits: Any) -> None:
        """Replace a keyword by what one of `katinv_gym.checks` makes of it."""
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

    @property
    def params(self) -> dict[str, Any]:
        """The keywords that build this problem again, as JSON values, without recorded demand."""
        names = [f.name for f in dataclasses.fields(self)]
        own = [name for name in names if name not in Problem.__dataclass_fields__]
        return {name: _plain(getattr(self, name)) for name in (*own, "horizon")}

    @cached_property
    def key(self) -> str | None:
        """Equal for the same problem, wherever it truncates; None if it cannot be written down."""
        if any(distributions.is_custom(getattr(self, name)) for name in self.params):
            return None
        params = self.params
        if not self.terminates:
            params["horizon"] = None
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


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return distributions.as_json(value) if distributions.is_frozen(value) else value
