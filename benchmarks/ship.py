"""Choose the agents that come with the package, from the runs of experiments.py.

    python benchmarks/ship.py learned PROBLEM|SUITE...    cma as a baseline, where it wins
    python benchmarks/ship.py agents PROBLEM|SUITE...     the best agent for load_shipped

Both choose on demand that no training, validation or score meets.
"""

import json
import shutil
import sys

from experiments import folder_of, plan
from stored import names_in, problem_named

from katinv_agents import load_run
from katinv_agents.saved import shipped
from katinv_baselines.catalogue import learned, usual_baselines
from katinv_baselines.results import ratio
from katinv_baselines.scoring import SUITE_NAMES, Validator
from katinv_baselines.solvers import trial
from katinv_gym.storage import files

_STEPS = 2_000_000
_CHOOSING_SEED = 1000  # No run has it.


def learned_baseline(name: str) -> None:
    """Ship the first seed's network if it is significantly cheaper than every other baseline."""
    problem, agent = problem_named(name), load_run(folder_of(name, "cma", 0))
    rivals, _ = usual_baselines(problem)
    rivals.pop(learned.NAME, None)
    own = trial(agent, problem, _STEPS, "select")["cost"]
    costs = (trial(rival, problem, _STEPS, "select")["cost"] for rival in rivals.values())
    wins = all(ratio(own - cost, cost).high < 0 for cost in costs)
    print(name, "shipped" if wins else "not shipped")
    stored, instance = json.loads(learned.FILE.read_bytes()), name.partition(":")[2]
    stored.setdefault(problem.env_id, {}).pop(instance, None)
    if wins:
        weights = files.unpack((folder_of(name, "cma", 0) / "weights.npz").read_bytes())["weights"]
        about = {key: agent.run[key] for key in ("seed", "steps")} | agent.run["network"]
        stored[problem.env_id][instance] = about | {"weights": weights.tolist()}
    files.write(learned.FILE, json.dumps(stored, sort_keys=True) + "\n", overwrite=True)


def best_agent(name: str) -> None:
    """The best by targets and then by cost. For `core`, PPO's first seed stays beside it."""
    seeds = {agent: own.get(name, ()) for agent, own in plan().items() if agent != "baselines"}
    folders = [folder_of(name, agent, seed) for agent in seeds for seed in seeds[agent]]
    judge = Validator(problem_named(name), _CHOOSING_SEED, _STEPS)
    best = min(folders, key=lambda folder: judge.check(load_run(folder))[1])
    print(name, best)
    kept = {"": best}
    if name in names_in("core") and load_run(best).run["algo"] != "ppo":
        kept["-ppo"] = folder_of(name, "ppo", 0)
    for ending in ("", "-ppo"):
        target = shipped.FOLDER / (name.replace(":", "-") + ending)
        shutil.rmtree(target, ignore_errors=True)
        if ending in kept:
            shutil.copytree(kept[ending], target)


if __name__ == "__main__":
    choose = {"learned": learned_baseline, "agents": best_agent}.get("".join(sys.argv[1:2]))
    if choose is None:
        sys.exit(__doc__)
    for asked in sys.argv[2:]:
        for problem_name in names_in(asked) if asked in SUITE_NAMES else [asked]:
            choose(problem_name)
