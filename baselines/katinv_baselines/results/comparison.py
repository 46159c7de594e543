"""Several agents' scores over one suite, side by side."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from katinv_baselines.results import report
from katinv_baselines.results.differences import (
    Difference,
    difference,
    mean_over_seeds,
    refuse_unlike,
)
from katinv_baselines.results.scores import Score
from katinv_baselines.results.sources import bibtex
from katinv_baselines.results.statistics import Estimate, bootstrap, middle_mean
from katinv_baselines.results.stored import load_score
from katinv_baselines.results.suite_scores import SuiteScore
from katinv_gym import InputError, checks
from katinv_gym.reporting import Table, plain_text
from katinv_gym.storage import files

MAX_AGENTS = 8


@dataclass(frozen=True)
class Comparison:
    """From `compare`. Gaps are fractions, and differences are from the first agent."""

    agents: dict[str, SuiteScore]

    @property
    def first(self) -> str:
        return next(iter(self.agents))

    @property
    def problems(self) -> list[str]:
        return list(self.agents[self.first].scores)

    def scores(self, problem: str) -> list[Score]:
        """Of all agents and seeds."""
        return [one for agent in self.agents.values() for one in agent.scores[problem].values()]

    @cached_property
    def pooled(self) -> list[str]:
        """The problems in the means: not those with service targets, or gaps in cost units."""
        each = [set(agent.pooled) for agent in self.agents.values()]
        return [problem for problem in self.problems if all(problem in own for own in each)]

    def shared_baseline(self, problem: str) -> str | None:
        """What to measure from, if the scores' own references differ, as releases' may."""
        if len({agent.measured_from(problem) for agent in self.agents.values()}) == 1:
            return None
        scores = self.scores(problem)
        names = [one.pooled_against or getattr(one.reference, "name", "") for one in scores]
        for name in names:
            if all(name in one[one.policy].versus for one in scores):
                return name
        raise InputError(
            f"the scores of {problem} are measured from different references "
            f"({', '.join(dict.fromkeys(names))}): score the agents with one release"
        )

    def gaps(self, agent: str, problem: str) -> list[Estimate]:
        """One for each training seed. Without a reference, they are costs."""
        own = self.agents[agent]
        if self.scores(problem)[0].reference is None:
            return [Estimate(r.cost, r.ci_low, r.ci_high) for r in own.own_results(problem)]
        if baseline := self.shared_baseline(problem):
            return [result.versus[baseline] for result in own.own_results(problem)]
        return own.gaps(problem)

    def gap(self, agent: str, problem: str) -> Estimate:
        """The mean over seeds."""
        return mean_over_seeds([self.gaps(agent, problem)])

    def mean(self, agent: str) -> Estimate | None:
        by_problem = [self.gaps(agent, problem) for problem in self.pooled]
        return mean_over_seeds(by_problem) if by_problem else None

    def interquartile_mean(self, agent: str) -> Estimate | None:
        by_problem = [self.gaps(agent, problem) for problem in self.pooled]
        if not by_problem:
            return None
        value, low, high = bootstrap(middle_mean, by_problem)
        simulated = np.mean([gap.half_width for gaps in by_problem for gap in gaps])
        below, above = math.hypot(value - low, simulated), math.hypot(high - value, simulated)
        return Estimate(value, value - below, value + above)

    def profile(self, agent: str, limits: Iterable[float]) -> list[float]:
        """The share of the agent's runs whose gap is at most each limit. Problems weigh alike."""
        gaps = [np.array([gap.value for gap in self.gaps(agent, p)]) for p in self.pooled]
        return [float(np.mean([(own <= limit).mean() for own in gaps])) for limit in limits]

    @cached_property
    def differences(self) -> dict[str, Difference]:
        """How much more each other agent costs than the first."""
        first, *others = self.agents.items()
        return {name: difference(own.scores, first[1].scores, self.pooled) for name, own in others}

    def table(self) -> Table:
        return report.table(self)

    def method(self) -> str:
        """A paragraph for a paper."""
        return report.method(self)

    def bibtex(self) -> str:
        return bibtex([one for problem in self.problems for one in self.scores(problem)])

    def to_dict(self) -> dict[str, Any]:
        figures = [dict(zip(report.FIGURE_KEYS, row, strict=True)) for row in report.figures(self)]
        about = {"agents": list(self.agents), "pooled": self.pooled}
        return about | {"figures": figures, "method": self.method(), "bibtex": self.bibtex()}

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write the table as .md, .csv or .tex, or the sources as .bib."""
        ending = checks.choice("file ending", Path(path).suffix.lower(), report.WRITERS)
        files.write(path, report.WRITERS[ending](self), overwrite)

    def __str__(self) -> str:
        return f"{plain_text(self.table())}\n\n{self.method()}"


def _loaded(given: SuiteScore | files.PathLike) -> SuiteScore:
    loaded = given if isinstance(given, Score | SuiteScore) else load_score(given)
    if not isinstance(loaded, SuiteScore) or not loaded.scores:
        name = "this" if isinstance(given, Score | SuiteScore) else given
        raise InputError(
            f"{name} is not a score over a suite: make one with score_suite or --suite"
        )
    return loaded


def _named(results: Any) -> dict[str, SuiteScore]:
    if isinstance(results, Mapping):
        return {str(name): _loaded(one) for name, one in results.items()}
    given = [results] if isinstance(results, str | Path | SuiteScore) else list(results)
    loaded = list(map(_loaded, given))
    names = [str(one.agent) for one in loaded]
    named = {}
    for number, (name, one) in enumerate(zip(names, loaded, strict=True), 1):
        named[name if names.count(name) == 1 else f"{name} ({number})"] = one
    return named


def compare(results: Any, problems: Iterable[str] | None = None) -> Comparison:
    """Compare agents that were scored on the same problems.

    Args:
        results: suite scores or their JSON files, in a list or in a dict by name.
        problems: keep only these, by their names in the scores, such as "LostSales:L14-p25".
    """
    agents = _named(results)
    if not 1 <= len(agents) <= MAX_AGENTS:
        raise InputError(f"a comparison takes 1 to {MAX_AGENTS} agents, got {len(agents)}")
    if problems is not None:
        kept = list(problems)
        for name, own in agents.items():
            if lacking := [problem for problem in kept if problem not in own.scores]:
                raise InputError(f"{name} has no score of {lacking[0]}")
            agents[name] = SuiteScore(own.agent, {problem: own.scores[problem] for problem in kept})
    comparison = Comparison(agents)
    for name, own in agents.items():
        refuse_unlike(agents[comparison.first].scores, own.scores, (comparison.first, name))
    for problem in comparison.problems:
        comparison.shared_baseline(problem)
    return comparison
