"""Measures how dependable `cma` is with its default network, on two problems written as a user's.

Run it as `python benchmarks/cma_seeds.py`. It takes about two CPU-minutes.
"""

import sys
import tempfile
from pathlib import Path

from katinv_agents import train
from katinv_baselines import score
from katinv_gym import Problem, register_problem

_ROOT = Path(__file__).parent.parent
_PERISHABLE_OPTIMUM = 5.119305
_STEPS = 100_000_000  # A sixth of the default budget.


def _report(problem: Problem, optimum: float) -> None:
    """Print each seed's gap to the optimum, with its 95% interval and the run's CPU time."""
    for seed in range(5):
        with tempfile.TemporaryDirectory() as folder:
            agent = train(problem, folder, algo="cma", steps=_STEPS, seed=seed)
        scored = score(agent, problem, baselines=(), precision=0.001)
        result = scored[scored.policy]
        gap, half_width = result.cost / optimum - 1, (result.ci_high - result.cost) / optimum
        seconds = agent.run["cpu_seconds"]
        print(f"{problem.env_id}, seed {seed}: {gap:+.2%} ± {half_width:.2%} in {seconds:.0f} s")


def main() -> None:
    """Train five seeds on each problem, with the default settings and a short budget."""
    sys.path += [str(_ROOT / "examples"), str(_ROOT / "tests" / "agents")]
    import perishable
    import two_suppliers

    register_problem(two_suppliers.TwoSuppliers)
    _report(two_suppliers.TwoSuppliers(), two_suppliers.OPTIMUM)
    _report(perishable.Perishable(), _PERISHABLE_OPTIMUM)


if __name__ == "__main__":
    main()
