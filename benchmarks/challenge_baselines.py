"""Try to beat the "best known" reference of random problems with a separate, slower search.

    python benchmarks/challenge_baselines.py [ENV...] [--seed N] [--count N]

For each problem, every rule's parameters are searched on a wide grid, which then closes in on its
best point. The search shares no code and no demand with the baselines' own tuners. Its winners
are scored beside the reference on fresh demand. The exit status is 1 if any is over 0.5% cheaper.
"""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numba
import numpy as np
from scipy import special, stats

from katinv_baselines import delayed_cost, make_baseline, score
from katinv_baselines.catalogue import usual_baselines
from katinv_baselines.catalogue.baseline import BEST_KNOWN
from katinv_baselines.problems.periodic_lost_sales.optimal import state_space
from katinv_baselines.scoring.references import reference_for
from katinv_gym import CompiledPolicy, Problem, make_problem
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import COST, ELAPSED
from katinv_gym.simulation import simulate_candidates

_ALLOWED_SAVING = 0.005
_FRESH_SEED = 2718
_ROUNDS = 4


class Axis(NamedTuple):
    """The range over which one parameter is searched."""

    low: float
    high: float
    whole: bool = False

    def grid(self, low: float, high: float, count: int) -> list[float]:
        """Return up to `count` even values from `low` to `high`, kept within the range."""
        values = np.linspace(low, high, count).clip(self.low, self.high).tolist()
        return sorted(set(map(round, values) if self.whole else values))


class Rule(NamedTuple):
    """A family of policies. `policy` takes a value for each axis."""

    name: str
    policy: Callable[..., CompiledPolicy]
    axes: tuple[Axis, ...]
    steps: float = 6e5  # For each point of the last round. Each earlier round has half as many.
    exact_cost: Callable[..., float] | None = None


def _costs(problem: Problem, rule: Rule, points: list[tuple[float, ...]], turn: int) -> Floats:
    if rule.exact_cost:
        return np.array([rule.exact_cost(*point) for point in points])
    policies = [rule.policy(*point) for point in points]
    warmup, length = problem.scoring_window
    lanes = math.ceil(rule.steps / 2 ** (_ROUNDS - 1 - turn) / (warmup + length))
    rng = np.random.default_rng([_FRESH_SEED, turn])
    tables = [policy.table for policy in policies]
    size = (lanes, warmup, length)
    totals = simulate_candidates(problem, policies[0].function, tables, rng, size)
    return totals[:, COST] / totals[:, ELAPSED]


def search(problem: Problem, rule: Rule) -> tuple[float, ...]:
    """Return the best point of a wide grid, and then of ever narrower ones around it."""
    spans = [(axis.low, axis.high) for axis in rule.axes]
    for turn in range(_ROUNDS):
        count = 5 if turn else 9
        grids = [axis.grid(*span, count) for axis, span in zip(rule.axes, spans, strict=True)]
        points = list(itertools.product(*grids))
        best = points[np.nanargmin(_costs(problem, rule, points, turn))]
        cells = [(high - low) / (count - 1) for low, high in spans]
        cells = [max(cell, axis.whole) for cell, axis in zip(cells, rule.axes, strict=True)]
        spans = [(value - cell, value + cell) for value, cell in zip(best, cells, strict=True)]
    return best


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def _threshold_rules(problem: Problem, lowest: float, steps: float) -> list[Rule]:
    """Return the rule `stockout-threshold`, on a scale of log odds, where a score has it."""

    def policy(log_odds: float) -> CompiledPolicy:
        return make_baseline("stockout-threshold", problem, threshold=special.expit(log_odds))

    if "stockout-threshold" not in usual_baselines(problem)[0]:
        return []
    return [Rule("threshold", policy, (Axis(lowest, lowest + 5),), steps)]


def _lost_sales(rng: np.random.Generator) -> tuple[Problem, Callable[[], list[Rule]]]:
    load, penalty = _log_uniform(rng, 0.5, 100), _log_uniform(rng, 1.5, 300)
    keywords = {"lost_sale_cost": penalty, "max_orders": int(rng.choice([2, 4, 4, 6]))}
    problem = make_problem("LostSales", demand_rate=1, lead_time=load, **keywords)

    def spaced(level: int, spacing: float) -> CompiledPolicy:
        return make_baseline("spaced", problem, level=level, spacing=spacing)

    def rules() -> list[Rule]:
        level = make_baseline("base-stock", problem).params["level"]
        levels = Axis(max(level - 2, 1), level + 3 * math.sqrt(load) + 2, whole=True)
        own = Rule("spaced", spaced, (levels, Axis(0.0, 1 + 2 / math.sqrt(penalty))))
        return [own, *_threshold_rules(problem, -math.log(penalty) - 0.5, 1.2e5)]

    return problem, rules


def _periodic_lost_sales(rng: np.random.Generator) -> tuple[Problem, Callable[[], list[Rule]]]:
    mean, lead_time = _log_uniform(rng, 0.5, 100), round(_log_uniform(rng, 4, 30))
    demand = {"demand": str(rng.choice(["poisson", "geometric", "negative-binomial"]))}
    lumpy = {"cv": round(math.sqrt(1 / mean + rng.uniform(0.05, 2)), 2)}
    keywords = demand | (lumpy if demand["demand"] == "negative-binomial" else {})
    keywords |= {"lead_time": lead_time, "lost_sale_cost": _log_uniform(rng, 1, 100)}
    problem = make_problem("PeriodicLostSales", mean_demand=mean, **keywords)

    def capped(level: int, cap: int) -> CompiledPolicy:
        return make_baseline("capped-base-stock", problem, level=level, cap=cap)

    def rules() -> list[Rule]:
        level = make_baseline("base-stock", problem).params["level"]
        levels = Axis(0.8 * level, 1.4 * level + 4, whole=True)
        caps = Axis(0.1 * mean, 2.2 * mean + 2, whole=True)
        lowest = -math.log(problem.lost_sale_cost) - 0.5
        return [
            Rule("capped", capped, (levels, caps), 2e6),
            *_threshold_rules(problem, lowest, 1.2e5),
        ]

    return problem, rules


@numba.njit
def _capped_line(parameters: Floats, obs: Singles, actions: Singles) -> None:
    """Order up to a number on order that is a line in net stock, and at most a cap."""
    unit, load, max_order, level, slope, cap = parameters[:6]
    for lane in range(len(obs)):
        net, on_order = round(obs[lane, 0] * unit), round(obs[lane, 1] * unit + load)
        target = min(round(level - slope * net), cap)
        actions[lane, 0] = min(max(target - on_order, 0), max_order)


def _random_lead_time(rng: np.random.Generator) -> tuple[Problem, Callable[[], list[Rule]]]:
    families = ["uniform", "pareto", stats.gamma(4, scale=0.5), stats.lognorm(1, scale=1.2)]
    problem = make_problem(
        "RandomLeadTime",
        lead_time_distribution=families[rng.integers(len(families))],
        demand_rate=_log_uniform(rng, 0.25, 20),
        backlog_cost=_log_uniform(rng, 0.2, 100),
        max_order=int(rng.choice([2, 6, 6, 12])),
    )
    load, unit = problem.load, problem.stock_unit

    def line(centre: float, log_slope: float, cap: float = math.inf) -> CompiledPolicy:
        """`centre` is the net stock at which the target is the mean number on order."""
        slope = math.exp(log_slope)
        parameters = [unit, load, problem.max_order, load + slope * centre, slope, cap]
        return CompiledPolicy(problem, _capped_line, parameters)

    def rules() -> list[Rule]:
        safety = make_baseline("base-stock", problem).params["level"] - load
        centres = Axis(min(safety, 0) - unit, max(safety, 0) + unit / 2)
        plain = Rule("line", line, (centres, Axis(-0.2, 2.2)), 4e5)
        best = search(problem, plain)
        caps = Axis(load + unit, load + 9 * unit, whole=True)
        near = (Axis(best[0] - 0.5, best[0] + 0.5), caps)
        capped = Rule("capped line", lambda centre, cap: line(centre, best[1], cap), near, 1e5)
        return [plain._replace(axes=tuple(Axis(value, value) for value in best)), capped]

    return problem, rules


def _unit_backlog(rng: np.random.Generator) -> tuple[Problem, Callable[[], list[Rule]]]:
    """Its reference is only best known where `max_quantity` binds, so that is made tight."""
    keywords = {"interdemand": "gamma", "cv": _log_uniform(rng, 0.1, 0.8)}
    keywords |= {"lead_time": _log_uniform(rng, 5, 60), "fixed_cost": _log_uniform(rng, 1, 40)}
    lot = make_baseline("delayed", make_problem("UnitBacklog", **keywords)).params
    problem = make_problem("UnitBacklog", max_quantity=lot["quantity"], **keywords)

    def delayed(point: int, quantity: int, delay: float) -> CompiledPolicy:
        return make_baseline(
            "delayed", problem, reorder_point=point, quantity=quantity, delay=delay
        )

    def cost(point: int, quantity: int, delay: float) -> float:
        return delayed_cost(problem, point, quantity, delay)

    points = Axis(lot["reorder_point"] - 2, lot["reorder_point"] + 2, whole=True)
    axes = (points, Axis(1, lot["quantity"], whole=True), Axis(0.0, 2 * problem.mean_gap))
    return problem, lambda: [Rule("delayed", delayed, axes, exact_cost=cost)]


_DRAWS = {
    "LostSales": _lost_sales,
    "PeriodicLostSales": _periodic_lost_sales,
    "RandomLeadTime": _random_lead_time,
    "UnitBacklog": _unit_backlog,
}


def _unsolved(env: str, seed: int) -> Iterator[tuple[Problem, list[Rule]]]:
    """Yield random problems whose reference is the best known, each with the rules to search."""
    for number in itertools.count():
        problem, rules = _DRAWS[env](np.random.default_rng([seed, number]))
        if env == "PeriodicLostSales" and state_space(problem).size <= 2_000_000:
            continue  # It would be solved, and slowly.
        reference = reference_for(problem)
        if reference and reference.kind == BEST_KNOWN:
            yield problem, rules()


def challenge(problem: Problem, rules: list[Rule]) -> float:
    """Print each rule's best gap to the reference, and return the least of them."""
    points = {rule.name: search(problem, rule) for rule in rules}
    policies = {f"best {rule.name}": rule.policy(*points[rule.name]) for rule in rules}
    steps = 3e5 if "threshold" in points else 3e6
    scored = score(
        policies, problem, baselines=(), seed=_FRESH_SEED, precision=0, max_steps=int(steps)
    )
    usual = make_problem(problem.env_id).params
    changed = {name: value for name, value in problem.params.items() if value != usual[name]}
    print(changed, "has the reference", make_baseline(scored.reference.name, problem))
    for name, point in points.items():
        result = scored[f"best {name}"]
        gap = f"{result.gap:+.2%} ± {result.gap_high - result.gap:.2%}"
        print(f"    {name} at {np.round(point, 2).tolist()}: {gap}", flush=True)
    return min(scored[name].gap for name in policies)


def main() -> int:
    """Challenge the envs that the command line names, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=list(_DRAWS), help=", ".join(_DRAWS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=10)
    arguments = parser.parse_args()
    if unknown := set(arguments.envs) - set(_DRAWS):
        parser.error(f"there is no challenge for {', '.join(unknown)}")
    least = math.inf
    for env in arguments.envs:
        problems = itertools.islice(_unsolved(env, arguments.seed), arguments.count)
        gap = min(itertools.starmap(challenge, problems))
        print(f"{env}: the least gap is {gap:+.2%}")
        least = min(least, gap)
    return int(least < -_ALLOWED_SAVING)


if __name__ == "__main__":
    sys.exit(main())
