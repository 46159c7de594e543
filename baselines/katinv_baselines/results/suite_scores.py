"""An agent's scores over a suite, for several training seeds."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from katinv_baselines.results.differences import Difference, difference
from katinv_baselines.results.scores import FORMAT, LOUD, Result, Score, as_json
from katinv_baselines.results.statistics import Estimate, bootstrap, middle_mean
from katinv_gym import checks
from katinv_gym.reporting import tables
from katinv_gym.storage import files

EXPORTS = (".json", ".csv", ".md", ".tex")


@dataclass(frozen=True)
class SuiteScore:
    """`scores[problem][seed]` is the score of the agent trained with that seed.

    `mean` and `interquartile_mean` are over the gaps of all seeds on the problems in `pooled`.
    Their intervals resample the seeds within each problem, so with one seed they have no width.
    """

    agent: str
    scores: dict[str, dict[int, Score]]

    def own_results(self, problem: str) -> list[Result]:
        return [one[one.policy] for one in self.scores[problem].values()]

    def gaps(self, problem: str) -> list[Estimate]:
        """Each seed's gap: to the reference, or to a score's `pooled_against` if it has one."""
        return [one.pooled_gap for one in self.scores[problem].values()]

    def measured_from(self, problem: str) -> str:
        first = next(iter(self.scores[problem].values()))
        if first.pooled_against:
            return f"{first.pooled_against} (best attainable)"
        return f"{first.reference.name} ({first.reference.kind})" if first.reference else "none"

    def versus(self, other: "SuiteScore") -> Difference:
        """How much more this agent costs than another, on each problem and on average."""
        return difference(self.scores, other.scores, self.pooled)

    @property
    def pooled(self) -> list[str]:
        """Not service problems, where a low cost may be a missed target; nor gaps in cost units."""
        return [
            problem
            for problem, by_seed in self.scores.items()
            if all(s.gap_unit == "fraction" and not s.results[0].service for s in by_seed.values())
        ]

    def _bootstrap(self, statistic: Callable[[Any], Any], problems: list[str]) -> Estimate | None:
        if not problems:
            return None
        return bootstrap(statistic, [self.gaps(problem) for problem in problems])

    @property
    def mean(self) -> Estimate | None:
        return self._bootstrap(lambda gaps: gaps.mean(axis=-1), self.pooled)

    @property
    def interquartile_mean(self) -> Estimate | None:
        return self._bootstrap(middle_mean, self.pooled)

    def to_dict(self) -> dict[str, Any]:
        scores = {
            problem: {str(seed): one.to_dict() for seed, one in by_seed.items()}
            for problem, by_seed in self.scores.items()
        }
        pooled = {
            "pooled": self.pooled,
            "mean": self.mean,
            "interquartile_mean": self.interquartile_mean,
        }
        formats = (one.format for by_seed in self.scores.values() for one in by_seed.values())
        return {
            "format": max(formats, default=FORMAT),
            "agent": self.agent,
            **as_json(pooled),
            "scores": scores,
        }

    def table(self) -> tables.Table:
        header = ["problem", "reference", "mean gap", "gap by seed (± paired 95%)", "targets"]
        table = tables.Table(f"{self.agent}: gap to the reference", header)
        for problem, by_seed in self.scores.items():
            first, own = next(iter(by_seed.values())), self.own_results(problem)
            if first.reference is None:
                costs = (f"{r.cost:.4g} ± {r.ci_high - r.cost:.2g}" for r in own)
                table.rows.append([problem, "none", "", "cost " + ", ".join(costs), ""])
                continue
            style = ".2%" if first.gap_unit == "fraction" else ".3g"
            estimates = self.gaps(problem)
            gaps = [f"{gap.value:+z{style}} ± {gap.half_width:{style}}" for gap in estimates]
            gaps = [gap + " (drifting)" * r.drifting for gap, r in zip(gaps, own, strict=True)]
            services = [result.service for result in own if result.service]
            table.rows.append(
                [
                    problem,
                    self.measured_from(problem),
                    f"{np.mean([gap.value for gap in estimates]):+z{style}}"
                    + " cost units" * (style != ".2%"),
                    ", ".join(gaps),
                    ", ".join(f"{s.verdict} ({100 * s.shortfall:.2g} points)" for s in services),
                ]
            )
        seeds = max((len(by_seed) for by_seed in self.scores.values()), default=0)
        for name, pooled in (("mean", self.mean), ("interquartile mean", self.interquartile_mean)):
            if pooled:
                spread = f"[{pooled.low:+z.2%}, {pooled.high:+z.2%}] over seeds" * (seeds > 1)
                about = f"{len(self.pooled)} cost problem" + "s" * (len(self.pooled) > 1)
                table.rows.append([name, about, f"{pooled.value:+z.2%}", spread, ""])
        return table

    def __str__(self) -> str:
        return "\n".join([tables.plain_text(self.table()), *self.warnings])

    @property
    def warnings(self) -> list[str]:
        """The loud notes about the agent, each with its problem and seed."""
        return [
            f"{LOUD}{problem}, seed {seed}: {note.removeprefix(LOUD)}"
            for problem, by_seed in self.scores.items()
            for seed, one in by_seed.items()
            for note in one.notes
            if note.startswith(f"{LOUD}{one.policy} ")
        ]

    def _csv(self) -> str:
        figures = ("cost", "ci_low", "ci_high", "gap", "gap_low", "gap_high", "drifting")
        about = (
            "gap_unit",
            "reference",
            "reference_kind",
            "verdict",
            "shortfall",
            "pooled_against",
            "pooled_gap",
        )
        rows: list[list[Any]] = [["agent", "problem", "seed", *figures, *about]]
        for problem, by_seed in self.scores.items():
            for seed, one in by_seed.items():
                own = one[one.policy]
                reference = (one.reference.name, one.reference.kind) if one.reference else ("", "")
                service = (own.service.verdict, own.service.shortfall) if own.service else ("", "")
                row = [self.agent, problem, seed, *(getattr(own, name) for name in figures)]
                against = one.pooled_against or reference[0]
                pooled_cells = against, one.pooled_gap.value
                rows.append([*row, one.gap_unit, *reference, *service, *pooled_cells])
        for name in ("mean", "interquartile_mean"):
            if pooled := getattr(self, name):
                rows.append([self.agent, name, *[""] * 4, *pooled, "", "fraction", *[""] * 6])
        return files.csv_text(rows)

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write JSON, CSV, Markdown or LaTeX, as the name ends: .json, .csv, .md or .tex."""
        writers = {
            ".json": lambda: files.json_text(self.to_dict()),
            ".csv": self._csv,
            ".md": lambda: f"{tables.markdown_text(self.agent)}\n\n{tables.markdown(self.table())}",
            ".tex": lambda: f"% {tables.printable(self.agent)}\n{tables.latex(self.table())}",
        }
        ending = checks.choice("file ending", Path(path).suffix.lower(), EXPORTS)
        files.write(path, writers[ending](), overwrite)
