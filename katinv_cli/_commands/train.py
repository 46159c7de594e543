"""`katinv train`."""

import shlex
from argparse import Namespace

from katinv_agents import train
from katinv_cli import _inputs
from katinv_cli._output import Output
from katinv_gym._core.registry import short_name
from katinv_gym._core.tables import Table, significant


def run(arguments: Namespace, output: Output) -> None:
    problem = _inputs.problem(arguments)
    options = {
        name: getattr(arguments, name) for name in ("algo", "steps", "seed", "warm_start", "resume")
    }
    agent = train(problem, arguments.out, settings=_inputs.keywords(arguments.setting), **options)
    record = agent.run
    output.json({"out": arguments.out, **record})
    title = f"{agent.label} on validation demand: gap to {record['reference']}"
    table = Table(title, ["steps", "cost", "gap", "kept"])
    for at, point in enumerate(reversed(record["curve"])):
        if (kept := point["steps"] == record["best_steps"]) or at % 4 == 0:
            gap = format(point["gap"], "+z.2%" if point["gap_unit"] == "fraction" else "+z.3g")
            table.rows.insert(
                0, [f"{point['steps']:,}", significant(point["cost"]), gap, "yes" * kept]
            )
    output.table(table)
    command = ["katinv", "score", short_name(problem.env_id), "--policy", arguments.out]
    output.text(
        f"Saved after {record['cpu_seconds']:.0f} CPU-seconds. Next: {shlex.join(command)}", ""
    )
