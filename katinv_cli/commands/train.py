"""The command `katinv train`, which trains one agent and prints its learning curve."""

import shlex
from argparse import Namespace
from typing import Any

from katinv_agents import train
from katinv_cli.inputs import problems
from katinv_cli.output import Output
from katinv_gym.reporting import Table, significant


def _gap(point: dict[str, Any]) -> str:
    """Return the gap at a point of the learning curve as text."""
    if point["gap"] is None:
        return ""
    return format(point["gap"], "+z.2%" if point["gap_unit"] == "fraction" else "+z.3g")


def run(arguments: Namespace, output: Output) -> None:
    """Train the run that the arguments describe, and print every fourth point of its curve."""
    problem = problems.problem(arguments)
    options = {
        name: getattr(arguments, name)
        for name in ("algo", "steps", "seed", "warm_start", "resume", "threads", "tensorboard")
    }
    agent = train(problem, arguments.out, settings=problems.keywords(arguments.setting), **options)
    record = agent.run
    output.json({"out": arguments.out, **record})
    title = f"{agent.label} on validation demand"
    if record["reference"]:
        title += f": gap to {record['reference']}"
    table = Table(title, ["steps", "cost", "gap", "kept"])
    for from_end, point in enumerate(reversed(record["curve"])):
        kept = point["steps"] == record["best_steps"]
        if kept or from_end % 4 == 0:
            row = [f"{point['steps']:,}", significant(point["cost"]), _gap(point)]
            table.rows.insert(0, [*row, "yes" if kept else ""])
    output.table(table)
    command = ["katinv", "score", arguments.env, "--policy", arguments.out]
    output.text(
        f"Saved after {record['cpu_seconds']:.0f} CPU-seconds. Next: {shlex.join(command)}", ""
    )
