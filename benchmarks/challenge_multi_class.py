"""Try to beat MultiClass's "best known" reference on random problems, with another search.

    python benchmarks/challenge_multi_class.py [SEED...]     the default is the seeds 0 to 9

Only service problems with a finite horizon have such a reference. The challenger is the
cross-entropy method, over each period's level and each class's reserve or share, with a penalty for
missed targets. Its levels are then moved until it keeps the targets exactly. Both sides are played
on the same fresh demand. The script fails if a reference misses a target, or if a challenger is
over 0.5% cheaper.
"""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from challenge_networks import ALLOWED_LEAD, cross_entropy

from katinv_baselines import Baseline, make_baseline, score
from katinv_gym import make_problem, rollout
from katinv_gym.checks import Floats
from katinv_gym.problems.multi_class import MultiClass
from katinv_gym.simulation import simulate_candidates


def random_problem(seed: int) -> dict[str, Any]:
    """Return the keywords of a problem. Some have means, unit costs or targets by period."""
    rng = np.random.default_rng([seed, 3])
    classes, lead_time = int(rng.integers(2, 5)), int(rng.integers(0, 3))
    horizon = lead_time + int(rng.integers(4, 10))
    means, targets = rng.uniform(5, 100, classes), 10 ** rng.uniform(-2, 0, classes)
    if seed % 2:
        means = means * rng.uniform(0.4, 1.6, (horizon, 1))
    if seed % 5 == 4:
        targets = targets * rng.uniform(0.7, 1.4, (horizon, 1))
    return {
        "finite_horizon": True,
        "horizon": horizon,
        "lead_time": lead_time,
        "means": means.round().tolist(),
        "targets": targets.round(3).tolist(),
        "cv": round(rng.uniform(0.15, 0.6), 2),
        "unit_cost": rng.uniform(0, 3, horizon).round(1).tolist() if seed % 3 == 0 else 0,
    }


def rule(problem: MultiClass, point: Floats) -> Baseline:
    """Make the rule whose levels are these many standard deviations from the heuristic's."""
    first = np.array(make_baseline("heuristic", problem).params["level"])
    spreads = np.array([problem.spread_of(t + 1, problem.lead_time + 1) for t in range(len(first))])
    moves, by_class = np.split(point, [len(first)])
    reserves = by_class.clip(0.0) * np.roll(problem.mean_demands.sum(axis=1), -1)[:, None] / 2
    reserves[-1] = 0.0
    return make_baseline(
        "hold-back",
        problem,
        level=(first + moves * spreads).tolist(),
        reserves=reserves.tolist(),
        shares=np.tanh(-by_class).clip(0.0).tolist(),
    )


def challenger(problem: MultiClass, seed: int) -> Baseline:
    """Search on one sample of demand, and then meet the targets on a larger one."""
    assert problem.service
    rng, columns = np.random.default_rng([seed, 4]), problem.columns
    targets, orders = problem.service.targets, problem.periods - problem.lead_time - 1

    def costs_of(points: Floats) -> Floats:
        policies = [rule(problem, point) for point in points]
        parameters, demand = [policy.table for policy in policies], np.random.default_rng(seed)
        size = (1500, 0, problem.periods)
        totals = simulate_candidates(problem, policies[0].function, parameters, demand, size)
        rates = totals[:, columns["_counted_backorders"]] / totals[:, columns["_counted_demand"]]
        costs = totals[:, columns["holding_cost"]] + totals[:, columns["purchase_cost"]]
        return costs * (1 + 4 * (rates / targets - 1).clip(0.0).mean(axis=1))

    point = cross_entropy(costs_of, np.zeros(orders + problem.classes), 0.6, 70, rng)
    for stride in 0.1 * 0.6 ** np.arange(10):
        run = rollout(rule(problem, point), problem, problem.periods, lanes=30_000, seed=1)
        rates = run["_counted_backorders"].sum(axis=0) / run["_counted_demand"].sum(axis=0)
        worst = (rates / targets).reshape(-1, problem.classes).max(axis=1)
        point[:orders] += stride * np.sign(worst - 1)
    return rule(problem, point)


def main(seeds: Sequence[int]) -> None:
    """Print a row for each problem, and fail if any reference misses or is beaten."""
    failed = False
    for seed in seeds:
        problem = make_problem("MultiClass", **random_problem(seed))
        started = time.process_time()
        make_baseline("hold-back", problem)
        tuned = time.process_time()
        rival = challenger(problem, seed)
        searched = time.process_time()
        scored = score({"challenger": rival}, problem, baselines=["heuristic"], max_steps=1_000_000)
        assert scored.reference
        names = dict.fromkeys([scored.reference.name, "challenger", "heuristic"])
        verdicts = {name: service.verdict for name in names if (service := scored[name].service)}
        print(
            f"{seed}: {tuned - started:.1f} s against {searched - tuned:.1f} s;",
            ", ".join(f"{name} {scored[name].gap:+.2%} {verdicts[name]}" for name in names),
            flush=True,
        )
        beaten = verdicts["challenger"] != "missed" and (scored.gap or 0) < -ALLOWED_LEAD
        failed |= beaten or verdicts[scored.reference.name] == "missed"
    sys.exit(failed)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(10))
