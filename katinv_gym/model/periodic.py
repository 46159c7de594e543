"""The base class of the problems with one product, periodic review and demand in whole units."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.demand import given as demands
from katinv_gym.demand import history
from katinv_gym.demand.lattice import Lattice
from katinv_gym.demand.laws import Law
from katinv_gym.demand.sampler import Sampler
from katinv_gym.model.enumerable import Enumerable
from katinv_gym.model.parts import Fitting
from katinv_gym.model.problem import Problem

_MAX_MEAN = 10_000
_RARE = 1e-6  # The chance of a demand beyond the default largest order.
_NEGLIGIBLE = 1e-13  # A tail with this chance is not listed among the outcomes.


def without_far_tail(pmf: Floats) -> Floats:
    """Return probabilities of 0, 1, 2, ... units, without those too rare to change any cost."""
    tails = np.cumsum(pmf[::-1])[::-1]
    return pmf[tails > _NEGLIGIBLE]


class PeriodicProblem(Problem, Fitting, Enumerable):
    """Checks, draws, fits and lists a period's demand, for a problem with the keywords below."""

    demand: Any
    mean_demand: float
    cv: float | None
    max_order: int | None

    def validate(self) -> None:
        """Check the keywords that describe demand and the largest order.

        A distribution that has its own mean sets `mean_demand`.
        """
        self.check("demand", demands.checked, True)
        self.check("mean_demand", checks.positive, _MAX_MEAN)
        if self.cv is not None:
            self.check("cv", checks.positive, 1000.0)
        law = self.law
        if not isinstance(self.demand, str):
            self._set("mean_demand", checks.positive("demand's mean", law.mean, _MAX_MEAN))
        if self.cv is not None and not demands.takes_cv(self.demand):
            demands.refuse_cv(law, self.cv)
        if self.max_order is not None:
            self.check("max_order", checks.integer, 1, 10**6)
        history.require_whole(self.recorded_demand)

    @cached_property
    def law(self) -> Law:
        """The distribution of a period's demand."""
        return demands.law(self.demand, self.mean_demand, self.cv)

    @property
    def pmf(self) -> Floats:
        """The probabilities of a demand of 0, 1, 2, ... units, up to where the tail is cut."""
        return self.law.masses

    def demand_quantile(self, periods: int, share: float) -> int:
        """Return the least stock that covers the demand of some periods with the chance `share`."""
        total = Lattice(1.0, 0, self.pmf).times(periods)
        return round(total.quantile(min(share, 1 - 1e-12)))

    @cached_property
    def order_cap(self) -> int:
        """The largest order. By default, demand passes it at most once in a million periods."""
        return self.max_order or max(int(self.law.quantile(1 - _RARE)), 1)

    @property
    def stock_unit(self) -> float:
        """The quantity of stock that an observation shows as 1."""
        return max(self.mean_demand, 1.0)

    @property
    def spread(self) -> float:
        """The standard deviation of a period's demand, or half a unit if that is more."""
        return max(self.law.spread, 0.5)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler([self.law])

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        """Draw each period's demand."""
        return self._sampler.draw(rng, shape)

    @property
    def outcomes(self) -> tuple[Floats, Floats]:
        """Each possible demand of a period, with its probability."""
        chances = without_far_tail(self.pmf)
        return np.arange(len(chances), dtype=float), chances

    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        """Fit the mean and spread of demand, or its histogram, to the earlier periods."""
        demand, fitted = given.get("demand", "poisson"), {}
        if demands.asks_for_histogram(demand):
            history.fitted_mean(earlier, "demand")
            return {"demand": demands.with_histograms(demand, earlier)[0]}
        if "mean_demand" not in given and isinstance(demand, str):
            fitted["mean_demand"] = history.fitted_mean(earlier, "mean_demand")[0]
        if demands.takes_cv(demand):
            fitted["cv"] = demands.fitted_cv(earlier[:, 0], demand)
        return fitted

    def doubts(self) -> list[str]:
        """List the ways in which the recorded demand plainly contradicts the model."""
        named = isinstance(self.demand, str) and not demands.takes_cv(self.demand)
        totals = self.recorded_demand.sum(axis=1, keepdims=True)
        doubts = history.common_doubts(totals, zeros_expected=not named)
        if named:
            doubt = demands.dispersion_doubt(totals[:, 0], self.demand, history.PLAINLY)
            doubts += [doubt] if doubt else []
        return doubts
