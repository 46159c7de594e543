"""One episode, step by step, in real units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.lanes.demand_stream import generator
from katinv_gym.lanes.lockstep import Lanes
from katinv_gym.model.parts import Pictures, RealUnits, TreePictures
from katinv_gym.model.problem import Problem
from katinv_gym.model.registry import problem_of
from katinv_gym.simulation.players import Game, player_of
from katinv_gym.storage import files

MAX_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Trace:
    """`columns` has one value a step: its start `time`, the stock then, the decision, `info`."""

    problem: Problem
    columns: dict[str, Floats]
    observations: Singles
    actions: Singles

    def to_csv(self, path: files.PathLike, overwrite: bool = False) -> None:
        rows = zip(*(values.tolist() for values in self.columns.values()), strict=True)
        files.write(path, files.csv_text([list(self.columns), *rows]), overwrite)


def _flat(values: dict[str, Any]) -> dict[str, float]:
    flat: dict[str, float] = {}
    for name, value in values.items():
        entries = enumerate(value, 1) if np.ndim(value) else ()
        flat |= {f"{name}_{k}": entry for k, entry in entries} or {name: value}
    return flat


def _levels(problem: Problem, state: Floats) -> dict[str, Any]:
    levels: dict[str, Any] = problem.levels(state) if isinstance(problem, Pictures) else {}
    if isinstance(problem, TreePictures):
        levels["net_stock"] = problem.node_stocks(state)
    return levels


def _decision(problem: Problem, action: Singles) -> dict[str, Any]:
    if not isinstance(problem, RealUnits):
        return {"action": action}
    return {f"action_{name}": value for name, value in problem.decode_action(action).items()}


def trace(policy: Any, env: Any, steps: int, *, seed: int = 0) -> Trace:
    """Up to `steps` steps, on the demand of `env.reset(seed=seed)`."""
    problem = problem_of(env)
    steps = checks.integer("steps", steps, 1, MAX_STEPS)
    width = 4 * problem.observation_size + 100 * (problem.action_size + problem.column_count)
    checks.fits_in_memory("this trace", steps * width, "lower steps")
    if problem.terminates or problem.recorded_demand is not None:
        steps = min(steps, problem.episode_steps)
    lanes, time = Lanes(problem, 1), 0.0
    first = lanes.reset(generator(seed, "env"))
    assert lanes.state is not None
    game = Game(player_of(policy, env, problem), problem, lanes.state, first, [seed, 0, 1])
    rows, observations, actions = [], [], []
    for step in range(steps):
        observations.append(game.observations[0].copy())
        before = {"step": step, "time": time, **_levels(problem, game.state[0])}
        actions.append(game.step(lanes.next_demand())[0].copy())
        decision = _decision(problem, actions[-1])
        out = game.out.copy()
        info = {name: out[0, at] for name, at in problem.info_columns.items()}
        rows.append(_flat(before | decision | info))
        time += float(info["elapsed"])
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Trace(problem, columns, np.array(observations), np.array(actions))
