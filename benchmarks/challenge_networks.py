"""Try to beat Network's best classical baseline on random trees, with a search of another kind.

    python benchmarks/challenge_networks.py [SEED...]     the default is the seeds 0 to 29

The challenger is the cross-entropy method, over a level and a cap for every node, under each way
of sharing. It knows nothing of our levels, shares no parameters, and draws new demand in every
generation. Both sides are then played on the same fresh demand. The script fails if a challenger
is over 0.5% cheaper.
"""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from katinv_baselines import Baseline, Estimate, make_baseline
from katinv_baselines.catalogue.registry import usual_baselines
from katinv_baselines.results.statistics import ratio
from katinv_baselines.solvers import trial
from katinv_gym import make_problem, rollout
from katinv_gym.checks import Floats
from katinv_gym.problems.network import Network
from katinv_gym.simulation import simulate_candidates

ALLOWED_LEAD = 0.005


def random_tree(seed: int) -> dict[str, Any]:
    """Return the keywords of a tree. The seed's lowest three bits pick its kind."""
    rng = np.random.default_rng([seed, 1])
    lost, rising, lumpy = (bool(seed & bit) for bit in (1, 2, 4))
    nodes = int(rng.integers(3, 7))
    suppliers = [-1] + [int(rng.integers(node)) for node in range(1, nodes)]
    holding_costs = [0.4 if rising else 1.0]
    for supplier in suppliers[1:]:
        holding_costs.append(round(holding_costs[supplier] + rising * rng.uniform(0.05, 0.5), 2))
    leaves = nodes - len(set(suppliers[1:]))
    means = rng.uniform(1, 8, leaves).round(1)
    keywords = {
        "suppliers": suppliers,
        "lead_times": [int(rng.integers(1, 6)), *rng.integers(0, 4, nodes - 1).tolist()],
        "holding_costs": holding_costs,
        "means": means.tolist(),
        "shortage_costs": rng.choice([4, 9, 19, 39], leaves).tolist(),
        "unmet": "lost" if lost else "backlog",
    }
    if lumpy:
        keywords["cv"] = (means**-0.5 + rng.uniform(0.1, 1.3, leaves)).round(2).tolist()
    return keywords


def cross_entropy(
    costs_of: Callable[[Floats], Floats],
    centre: Floats,
    spread: float,
    generations: int,
    rng: np.random.Generator,
) -> Floats:
    """Move a normal distribution towards the cheapest quarter of its draws, and return its mean."""
    covariance = spread**2 * np.eye(len(centre))
    for _ in range(generations):
        points = rng.multivariate_normal(centre, covariance, 32)
        steps = points[np.argsort(costs_of(points))[:8]] - centre
        covariance = 0.8 * covariance + 0.2 * steps.T @ steps / len(steps)
        centre = centre + steps.mean(axis=0)
    return centre


def capped(problem: Network, sharing: str, point: Floats) -> Baseline:
    """Make the rule whose levels and caps are these many standard deviations from a rough guess."""
    levels, caps = np.split(point, 2)
    levels = problem.covers + (1 + levels) * problem.stock_scales
    caps = problem.flows + np.sinh(caps + (1 if problem.unmet == "lost" else 2.5)) * problem.spreads
    return make_baseline(
        "capped-base-stock",
        problem,
        levels=np.rint(levels).astype(int).tolist(),
        caps=np.rint(caps.clip(0, problem.order_caps)).astype(int).tolist(),
        sharing=sharing,
    )


def challenger(problem: Network, seed: int) -> Baseline:
    """Search widely under each way of sharing, and then closely under the better."""
    rng = np.random.default_rng([seed, 2])

    def search(sharing: str, centre: Floats, spread: float, generations: int, steps: int) -> Floats:
        def costs_of(points: Floats) -> Floats:
            policies = [capped(problem, sharing, point) for point in points]
            parameters = [policy.table for policy in policies]
            size = (8, problem.scoring_window[0], steps // 8)
            return simulate_candidates(problem, policies[0].function, parameters, rng, size)[:, 0]

        return cross_entropy(costs_of, centre, spread, generations, rng)

    origin = np.zeros(2 * len(problem.suppliers))
    ends = {one: search(one, origin, 1.0, 40, 4800) for one in ("balanced", "proportional")}
    sharing = min(ends, key=lambda one: trial(capped(problem, one, ends[one]), problem, 1e5).cost)
    return capped(problem, sharing, search(sharing, ends[sharing], 0.2, 24, 20_000))


def lead_over(ours: Baseline, rival: Baseline) -> Estimate:
    """Estimate by what share the rival is cheaper, on demand that neither search has met."""
    warmup, steps = ours.problem.scoring_window
    our_costs, rival_costs = (
        rollout(policy, ours.problem, steps, lanes=192, warmup=warmup, seed=99)["cost"]
        for policy in (ours, rival)
    )
    return ratio(our_costs - rival_costs, our_costs)


def main(seeds: Sequence[int]) -> None:
    """Print a row for each tree, and fail if any challenger leads by too much."""
    leads = []
    for seed in seeds:
        problem = make_problem("Network", **random_tree(seed))
        started = time.process_time()
        baselines, _ = usual_baselines(problem)
        tuned = time.process_time()
        rival = challenger(problem, seed)
        searched = time.process_time()
        costs = {name: trial(one, problem, 2e5, "select").cost for name, one in baselines.items()}
        best = baselines[min(costs, key=costs.__getitem__)]
        leads.append(lead_over(best, rival))
        print(
            f"{seed}: lead {leads[-1].value:+.2%} ± {leads[-1].half_width:.2%}, "
            f"{tuned - started:.1f} s against {searched - tuned:.1f} s, {problem.unmet} "
            f"{problem.suppliers}",
            f"{best.name} {best.params}",
            f"challenger {rival.params}",
            ", ".join(f"{name} {cost / costs[best.name] - 1:+.2%}" for name, cost in costs.items()),
            sep="\n    ",
            flush=True,
        )
    largest = max(lead.value for lead in leads)
    print(f"The largest lead is {largest:+.2%}.")
    sys.exit(largest > ALLOWED_LEAD)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(30))
