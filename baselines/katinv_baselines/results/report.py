"""A comparison as a table, as rows of figures, and as a paragraph of method."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from katinv_baselines.results.sources import releases
from katinv_baselines.results.statistics import RESAMPLES, Estimate
from katinv_gym.reporting import Table, tables
from katinv_gym.storage import files

FIGURE_KEYS = ("problem", "agent", "measure", "from", "unit", "value", "low", "high", "remark")


def percent(estimate: Estimate | None) -> str:
    """In points, with the wider side of its interval."""
    if estimate is None:
        return ""
    half = max(estimate.high - estimate.value, estimate.value - estimate.low)
    digits = 3 if 0 < half < 5e-5 else 2
    return f"{100 * estimate.value:+z.{digits}f} ± {100 * half:.{digits}f}"


def remark(results: list[Any]) -> str:
    """What keeps these results' gaps from being read at face value."""
    verdicts = [result.service.verdict for result in results if result.service]
    counts = {
        "missed": verdicts.count("missed"),
        "undecided": verdicts.count("undecided"),
        "drifting": sum(result.drifting for result in results),
    }
    share = "{} of " + f"{len(results)} " if len(results) > 1 else ""
    return ", ".join(share.format(count) + word for word, count in counts.items() if count)


def _measured_from(comparison: Any, problem: str) -> str:
    usual = comparison.agents[comparison.first].measured_from(problem)
    return comparison.shared_baseline(problem) or usual


def _unit(comparison: Any, problem: str) -> str:
    is_fraction = comparison.scores(problem)[0].gap_unit == "fraction"
    return "fraction" if is_fraction else "cost"


def _cell(comparison: Any, agent: str, problem: str) -> str:
    gap = comparison.gap(agent, problem)
    text = percent(gap)
    if _unit(comparison, problem) == "cost":
        text = f"{gap.value:.4g} ± {gap.half_width:.2g} cost units"
    note = remark(comparison.agents[agent].own_results(problem))
    return f"{text} ({note})" if note else text


def table(comparison: Any) -> Table:
    agents, differences = list(comparison.agents), comparison.differences
    header = ["problem", "gap to", *(f"{agent}, %" for agent in agents)]
    header += [f"{agent} vs {comparison.first}, %" for agent in differences]
    found = Table("Gaps and paired differences in long-run cost, with 95% intervals", header)
    for problem in comparison.problems:
        gaps = [_cell(comparison, agent, problem) for agent in agents]
        paired = [percent(one.by_problem.get(problem)) for one in differences.values()]
        found.rows.append([problem, _measured_from(comparison, problem), *gaps, *paired])
    if comparison.pooled:
        about = f"{len(comparison.pooled)} of {len(comparison.problems)} problems"
        means = [*map(comparison.mean, agents), *(one.mean for one in differences.values())]
        found.rows.append(["mean", about, *map(percent, means)])
        middles = [*map(comparison.interquartile_mean, agents), *(None for _ in differences)]
        found.rows.append(["interquartile mean", about, *map(percent, middles)])
    return found


def figures(comparison: Any) -> Iterator[list[Any]]:
    """One row of `FIGURE_KEYS` for each figure of the table, unrounded."""
    for agent, own in comparison.agents.items():
        for problem in comparison.problems:
            about = _measured_from(comparison, problem), _unit(comparison, problem)
            note = remark(own.own_results(problem))
            yield [problem, agent, "gap", *about, *comparison.gap(agent, problem), note]
        if comparison.pooled:
            yield ["mean", agent, "gap", "", "fraction", *comparison.mean(agent), ""]
            middle = comparison.interquartile_mean(agent)
            yield ["interquartile mean", agent, "gap", "", "fraction", *middle, ""]
    for agent, one in comparison.differences.items():
        for problem, paired in (one.by_problem | {"mean": one.mean}).items():
            if paired:
                yield [problem, agent, "difference", comparison.first, "fraction", *paired, ""]


def _span(counts: Iterable[int], noun: str) -> str:
    least, *_, most = sorted([*counts] * 2)
    amount = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    return f"{amount} {noun}" if most == 1 else f"{amount} {noun}s"


def method(comparison: Any) -> str:
    scores = [one for problem in comparison.problems for one in comparison.scores(problem)]
    seeds = [len(own) for agent in comparison.agents.values() for own in agent.scores.values()]
    sentences = [
        f"We scored each agent on {_span([len(comparison.problems)], 'problem')} of katinv-gym "
        f"{releases(scores)}, with {_span(seeds, 'training seed')} a problem.",
        f"Each policy was simulated for {_span((one.steps for one in scores), 'step')} after "
        "warm-up, in independent replications, on the same demand as the problem's reference.",
        "A gap is the policy's long-run cost over the reference's, less one, averaged over seeds.",
        "Its 95% interval joins the simulation's error with Student's interval over seeds.",
    ]
    if min(seeds) == 1:
        sentences.append("With one seed, an interval speaks of that trained policy only.")
    if comparison.differences:
        sentences.append(
            "A difference is one agent's cost over another's, less one. It is paired directly if "
            "the two were simulated together, and otherwise through a baseline that both met."
        )
    if comparison.pooled:
        sentences.append(
            f"The interquartile mean (Agarwal et al. 2021) is over all runs; its interval joins "
            f"{RESAMPLES:,} resamples of each problem's seeds with the simulation's error."
        )
    if len(comparison.pooled) < len(comparison.problems):
        sentences.append(
            "Problems with service targets, or with no reference of a size to divide by, are left "
            "out of the means."
        )
    return " ".join(sentences)


WRITERS: dict[str, Callable[[Any], str]] = {
    ".md": lambda one: f"{tables.markdown(one.table())}\n{tables.markdown_text(one.method())}\n",
    ".csv": lambda one: files.csv_text([FIGURE_KEYS, *figures(one)]),
    ".tex": lambda one: tables.latex_document(one.table()),
    ".bib": lambda one: one.bibtex(),
}
