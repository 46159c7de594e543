"""The demand of MultiClass: drawing it, and the distribution of its total."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.demand.lattice import Lattice
from katinv_gym.demand.sampler import Sampler
from katinv_gym.problems.multi_class import kernel, totals
from katinv_gym.problems.multi_class.parameters import MultiClassParameters


class MultiClassDemand(MultiClassParameters):
    """Arrays by period have one row if the horizon is infinite."""

    @cached_property
    def _means(self) -> Floats:
        return np.broadcast_to(self.means, (self.periods, self.classes))

    def _by_period(self, figure: str) -> Floats:
        found = [[getattr(law, figure) for law in row] for row in self.laws]
        return np.broadcast_to(found, self._means.shape)

    @cached_property
    def mean_demands(self) -> Floats:
        """The means after clipping at zero."""
        return (
            totals.clipped_means(self._means, self.cv)
            if self.is_normal
            else self._by_period("mean")
        )

    @cached_property
    def _spreads(self) -> Floats:
        if self.is_normal:
            return np.sqrt(((self._means * self.cv) ** 2).sum(axis=1))
        # Steady demand still needs a scale.
        return np.linalg.norm(np.maximum(self._by_period("spread"), 1e-3 * self._means), axis=1)

    @cached_property
    def tail_reach(self) -> float:
        """The most that demand can be above its mean, in standard deviations of the total."""
        if self.is_normal:
            return 8.0
        rows = zip(self.laws, self._spreads, strict=False)
        return max(sum(law.highs[-1] - law.mean for law in row) / spread for row, spread in rows)

    @cached_property
    def grid_step(self) -> float:
        points = (50 if self.finite_horizon else 1000) * math.sqrt(max(self.classes / 10, 1))
        points = min(points, 2**19 / max(self.tail_reach, 1.0))
        return float(max(self._spreads.min(), self._spreads.max() / 10)) / points

    def spread_of(self, first: int, count: int) -> float:
        """The standard deviation of `total_demand`, before clipping."""
        rows = np.minimum(np.arange(first, first + count), self.periods - 1)
        return float(np.linalg.norm(self._spreads[rows]))

    def _period_total(self, row: int, step: float) -> Lattice:
        if not self.is_normal:
            return totals.total_of(self.laws[row], step)
        cv = tuple(np.broadcast_to(self.cv, self.classes))
        return totals.normal_total(tuple(self._means[row]), cv, step)

    def total_demand(self, first: int, count: int, step: float | None = None) -> Lattice:
        """Demand of all classes in `count` periods from `first`. The last period repeats."""
        step = step or self.grid_step
        if self.means.ndim == 1:
            return totals.repeated(self._period_total(0, step), count)
        rows = (min(t, self.periods - 1) for t in range(first, first + count))
        return reduce(Lattice.plus, (self._period_total(row, step) for row in rows))

    @cached_property
    def _samplers(self) -> list[Sampler]:
        return list(map(Sampler, self.laws))

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        rows = np.minimum(first + np.arange(shape[0]), self.periods - 1)
        if self.is_normal:
            draws, means = rng.standard_normal(shape), self._means[rows]
            kernel.scale_and_clip(draws, means, means * self.cv)
            return draws
        if self.means.ndim == 1:
            return self._samplers[0].draw(rng, shape)
        return np.array([self._samplers[row].draw(rng, shape[1:]) for row in rows])
