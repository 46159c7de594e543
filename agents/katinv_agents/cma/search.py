"""CMA-ES over a small network's weights, with all candidates of a generation on the same demand."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import cmaes
import numpy as np

from katinv_agents.cma.fitness import Fitness
from katinv_gym import Problem
from katinv_gym.checks import Floats
from katinv_gym.lanes import generator
from katinv_gym.model import network_of
from katinv_gym.simulation import simulate_candidates

_MOST_FULL_WEIGHTS = 400  # With more, a full covariance matrix is too slow to learn.
_LANES = 64


class Search:
    """One start of the search, from random units whose outputs have no weight yet."""

    def __init__(
        self, problem: Problem, settings: Mapping[str, Any], seed: int, start: int
    ) -> None:
        self._problem, self._settings, self._seed = problem, settings, seed
        self._network = network_of(problem)
        self.fitness = Fitness(problem, settings["price_rate"])
        rng = np.random.default_rng([seed, start])
        self._begin(self._first_weights(rng), settings["sigma"], None, int(rng.integers(2**31)))
        self._sum, self._summed = np.zeros_like(self._strategy.mean), 0.0

    def _first_weights(self, rng: np.random.Generator) -> Floats:
        _, _, inputs, outputs, copies, _ = self._network
        units = np.zeros((copies, self._settings["units"], inputs + 1 + outputs))
        units[..., : inputs + 1] = rng.normal(
            0, (inputs + 1) ** -0.5, units[..., : inputs + 1].shape
        )
        linear = np.zeros((copies, outputs * (inputs + 1)))
        return np.hstack([linear, units.reshape(copies, -1)]).ravel()

    def _begin(self, mean: Floats, sigma: float, covariance: Any, seed: int) -> None:
        kind = cmaes.CMA if len(mean) <= _MOST_FULL_WEIGHTS else cmaes.SepCMA
        self._strategy = kind(mean, sigma, seed=seed, population_size=self._settings["candidates"])
        if covariance is not None:
            self._strategy._C = covariance

    @property
    def weights(self) -> Floats:
        """Late means are averaged, which takes out the noise that the search wanders in."""
        return self._sum / self._summed if self._summed else self._strategy.mean.copy()

    def _size(self, steps: int) -> tuple[int, int, int]:
        """Lanes, warm-up and counted steps that make about `steps` steps for each of 64 lanes."""
        warmup, length = self._problem.scoring_window
        if warmup == 0:  # Episodes stand alone, so more of them, and not longer ones.
            length = length if self._problem.terminates else min(length, 20)
            return _LANES * math.ceil(steps / length / 4), 0, length
        return _LANES, min(warmup, steps // 2), steps

    def totals(
        self, candidates: list[Floats], number: int, steps: int, pool: Any
    ) -> tuple[Floats, int]:
        """On the demand of generation `number`; and the steps that this took."""
        tables = [self._network.table(self._settings["units"], weights) for weights in candidates]
        lanes, warmup, counted = size = self._size(steps)
        rng = generator(self._seed, "train", number)
        totals = simulate_candidates(self._problem, self._network.kernel, tables, rng, size, pool)
        return totals, len(tables) * lanes * (warmup + counted)

    def generation(self, number: int, steps: int, averaging: bool, pool: Executor | None) -> int:
        """Returns the env steps that it took."""
        candidates = [self._strategy.ask() for _ in range(self._strategy.population_size)]
        totals, taken = self.totals(candidates, number, steps, pool)
        values = self.fitness(totals)
        if np.ptp(values) > 0:  # Otherwise the ranks would be the order of asking.
            self._strategy.tell(list(zip(candidates, values.tolist(), strict=True)))
        if averaging:
            self._sum += self._strategy.mean
            self._summed += 1
        return taken

    def state(self) -> dict[str, Any]:
        strategy = self._strategy
        arrays = {"mean": strategy.mean, "sigma": strategy._sigma, "covariance": strategy._C}
        return arrays | {"sum": self._sum, "summed": self._summed, "prices": self.fitness.prices}

    def restore(self, arrays: Mapping[str, Any], number: int) -> None:
        self._begin(arrays["mean"], float(arrays["sigma"]), arrays["covariance"], number)
        self._sum, self._summed = arrays["sum"], float(arrays["summed"])
        self.fitness.prices = arrays["prices"]
