"""The leaderboard's tables, and the room that is left on each problem of `frontier`."""

import dataclasses
from collections.abc import Collection

from stored import cost_text, cpu_seconds, mean_gap, names_in, results

from katinv_baselines import Estimate, Result, Score, SuiteScore
from katinv_baselines.results.report import percent, remark
from katinv_baselines.scoring import suite_notes
from katinv_gym import instances
from katinv_gym.reporting import Table

_THESIS_POLICIES = {
    "Newsvendor": ("biased",),
    "MultiClass": ("heuristic",),
    "UnitBacklog": ("delayed",),
    "LostSales": ("base-stock", "myopic"),
}


def _baselines(name: str) -> Score:
    return results("baselines").scores[name][0]


def _cell(gap: str, notes: list[str], seconds: float, results: list[Result]) -> str:
    """Write a gap, and in brackets some notes, the CPU time and any missed target."""
    return f"{gap} ({', '.join(filter(None, [*notes, f'{seconds:.0f} s', remark(results)]))})"


def agent_cell(agent: str, name: str) -> str:
    """Write an agent's mean gap and CPU time on one problem, or nothing if it was not run."""
    if name not in results(agent).scores:
        return ""
    by_seed, mean = results(agent).own_results(name), mean_gap(agent, name)
    # Two seeds say too little of how seeds vary for an interval to be of any use.
    gap = f"{100 * mean.value:+z.2f}" if len(by_seed) == 2 else percent(mean)
    seeds = "1 seed" if len(by_seed) == 1 else f"{len(by_seed)} seeds"
    return _cell(gap, [seeds], max(cpu_seconds(agent)[name]), by_seed)


def _best_baseline(name: str, among: Collection[str] | None = None) -> Score | None:
    """Return the score, as that of its best baseline that is not learned, or None."""
    scored = _baselines(name)
    if among is None and scored.reference.kind == "proven optimum":
        among = (scored.reference.name,)  # Only noise can put another below it.
    ranked = (
        r.policy for r in scored if r.policy != "learned" and (among is None or r.policy in among)
    )
    best = next(ranked, None)
    return None if best is None else dataclasses.replace(scored, policy=best)


def _baseline_cell(name: str, among: Collection[str] | None = None) -> str:
    scored = _best_baseline(name, among)
    if scored is None:
        return ""
    seconds = cpu_seconds("baselines")[name][0][scored.policy]
    cell = _cell(percent(scored.pooled_gap), [], seconds, [scored[scored.policy]])
    return f"{scored.policy} {cell}"


def reference_cell(name: str) -> str:
    """Write what a problem's gaps are measured from, and its cost."""
    scored = _baselines(name)
    reference = scored.reference
    cost = Estimate(reference.cost, reference.cost, reference.cost)
    if scored.pooled_against or not reference.exact:
        played = scored[scored.pooled_against or reference.name]
        cost = Estimate(played.cost, played.ci_low, played.ci_high)
    return f"{results('baselines').measured_from(name)} {cost_text(cost)}"


def table(suite: str, ppo: str) -> Table:
    """Tabulate a suite's results. `ppo` names the stored runs of PPO to show."""
    header = [
        "problem",
        "reference and its cost",
        "best classical",
        "the thesis's",
        "PPO",
        "cma",
        "SAC",
    ]
    found = Table("", header)
    for name in names_in(suite):
        thesis = _baseline_cell(name, _THESIS_POLICIES.get(name.partition(":")[0], ()))
        agents = (agent_cell(agent, name) for agent in (ppo, "cma", "sac"))
        costs = [one.cost for one in _baselines(name).published]
        published = f"{min(costs):.3f}" if costs else ""
        if published and name.startswith("RandomLeadTime"):
            published += " (in another model)"
        cells = [reference_cell(name), _baseline_cell(name), thesis, *agents, published]
        found.rows.append([name.replace(":", " "), *cells])
    if any(row[-1] for row in found.rows):
        return Table("", [*header, "published cost"], found.rows)
    return Table("", header, [row[:-1] for row in found.rows])


def _meets_targets(scored: Score) -> bool:
    service = scored[scored.policy].service
    return service is None or service.verdict == "met"


def _ppo_and_the_best(name: str) -> tuple[Score, Score, Estimate]:
    """Return PPO's score, that of our best policy, and how much more the first costs."""
    ppo = results("ppo-5min").scores[name][0]
    ours = [_best_baseline(name), results("cma").scores[name][0], ppo]
    if ppo.reference.kind == "proven optimum":  # Only noise can put another below it.
        ours = [_baselines(name)]
    best = min(filter(_meets_targets, ours), key=lambda one: one.gap)
    pair = (SuiteScore("", {name: {0: one}}) for one in (ppo, best))
    return ppo, best, next(pair).versus(next(pair)).by_problem[name]


def _room(name: str) -> str:
    ppo, best, above = _ppo_and_the_best(name)
    policy = f"`{best.policy}`".replace("`ppo-5min`", "PPO")
    room = {
        "proven optimum": "The optimum is known.",
        "lower bound": f"Our best policy is {policy}, with a gap of {percent(best.pooled_gap)}% "
        "to the lower bound.",
        "best known": f"No bound is known, and our best policy is {policy}.",
    }[best.reference.kind]
    if best is ppo:
        return room
    if not _meets_targets(ppo):
        return f"{room} PPO does not meet the targets."
    return f"{room} PPO's gap to our best policy is {percent(above)}%."


def notes() -> dict[str, dict[str, str]]:
    """Return the notes on the problems of `frontier`, with the room that is left on each."""
    return {name: note | {"room": _room(name)} for name, note in suite_notes("frontier").items()}


def network_summary() -> str:
    """Say how far cma is from the best classical baseline on the trees with no known optimum."""
    names = [f"Network:{instance}" for instance in instances("Network")]
    trees = [name for name in names if _baselines(name).reference.kind != "proven optimum"]
    leads = [(1 + mean_gap("cma", n).value) / (1 + _best_baseline(n).gap) - 1 for n in trees]
    return (
        f"On the {len(trees)} supply trees with no known optimum, `cma` costs from "
        f"{-min(leads):.1%} less to {max(leads):.1%} more than the best classical rule"
    )


def frontier_summary() -> str:
    """Say on how many problems of `frontier` PPO falls short of our best policy."""
    found = list(map(_ppo_and_the_best, names_in("frontier")))
    short = sum(above.value > 0.01 or not _meets_targets(ppo) for ppo, _, above in found)
    return (
        f"On {short} of the {len(found)} `frontier` problems, PPO with about five CPU-minutes is "
        "more than 1% above our best policy, or misses a target"
    )
