"""`katinv list`."""

from argparse import Namespace

from katinv_baselines import baseline_names, suite
from katinv_baselines.scoring import SUITE_NAMES, suite_notes
from katinv_cli.output import Output, shown
from katinv_gym import env_ids, instances, make_problem
from katinv_gym.reporting import Table


def run(arguments: Namespace, output: Output) -> None:
    if arguments.name is None:
        _envs(output)
    elif arguments.name in SUITE_NAMES:
        _one_suite(arguments.name, output)
    else:
        _one_env(arguments.name, output)


def _one_suite(name: str, output: Output) -> None:
    entries, notes = suite(name), suite_notes(name)
    output.json({"suite": name, "problems": entries} | ({"notes": notes} if notes else {}))
    output.table(Table(f"Suite {name}", ["env", "instance"], [[*entry] for entry in entries]))
    for problem, own in notes.items():
        output.text(problem, f"  Hard because: {own['hard']}", f"  Room left: {own['room']}")


def _envs(output: Output) -> None:
    table, listed = Table("Environments", ["env", "problem", "instances", "baselines"]), []
    for problem in map(make_problem, env_ids()):
        env_id, names = problem.env_id, baseline_names(problem)
        listed.append({"env": env_id, "instances": [*problem.instances], "baselines": names})
        table.rows.append([env_id, problem.summary, str(len(problem.instances)), ", ".join(names)])
    output.json({"envs": listed, "suites": SUITE_NAMES})
    output.table(table)
    output.text(f"Suites: {', '.join(SUITE_NAMES)}. For more, run katinv list ENV or SUITE.")


def _one_env(name: str, output: Output) -> None:
    problem, named = make_problem(name), instances(name)
    names = baseline_names(problem)
    output.json(
        {"env": problem.env_id, "params": problem.params, "instances": named, "baselines": names}
    )
    output.table(
        Table("Instances", ["name", "keywords"], [[k, shown(v)] for k, v in named.items()])
    )
    defaults = [[k, "" if v is None else shown(v)] for k, v in problem.params.items()]
    output.table(Table(f"{problem.env_id}. {problem.summary}", ["keyword", "default"], defaults))
    output.text(f"Baselines: {', '.join(names)}.")
