"""What follows from a problem's core: its spaces, its columns and its episodes' length."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from katinv_gym.kernels.coding import COMMON_COLUMNS


class Shapes:
    """Shared code reads these. A problem has no need to write any."""

    @cached_property
    def observation_size(self: Any) -> int:
        return len(self.observation_bounds[0])

    def observation_space(self: Any) -> spaces.Box:
        low, high = (np.array(bound, np.float32) for bound in self.observation_bounds)
        return spaces.Box(low, high, dtype=np.float32)

    def action_space(self: Any) -> spaces.Space[Any]:
        if self.action_shape == ():
            return spaces.Discrete(self.action_counts[0])
        if self.action_counts:
            return spaces.MultiDiscrete(self.action_counts)
        return spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)

    @cached_property
    def columns(self: Any) -> dict[str, int | slice]:
        """Where each figure is in a row of the step kernel's output."""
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

    def steps_in(self: Any, records: int) -> int:
        return (records + self.closing_records - self.opening_records) // self.records_per_step

    @property
    def recorded_steps(self: Any) -> int:
        return self.steps_in(len(self.recorded_demand))

    @property
    def fitted_steps(self: Any) -> int:
        """The steps of a recorded history that meet demand of its earlier part."""
        earlier = int(self.fit_fraction * len(self.recorded_demand))
        return max(self.steps_in(earlier + self.records_per_step - 1), 0)

    @property
    def episode_steps(self: Any) -> int:
        whole = self.default_horizon if self.recorded_demand is None else self.recorded_steps
        return self.horizon or whole
