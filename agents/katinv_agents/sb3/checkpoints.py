"""A training run, from its first step or its checkpoint to its best agent."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback

from katinv_agents.saved import folders
from katinv_agents.saved.agent import Agent
from katinv_agents.sb3.imitation import imitate
from katinv_agents.sb3.learner import Learner
from katinv_baselines import make_baseline
from katinv_baselines.scoring import Validator
from katinv_gym import Problem
from katinv_gym.reporting import progress
from katinv_gym.storage import files

_CHECKPOINTS = 20
_FEWEST_STEPS_BETWEEN = 5000


class _Checkpoints(BaseCallback):
    """Validates at even stages of the run, keeps the best agent, and saves what a resume needs."""

    def __init__(
        self, learner: Learner, problem: Problem, record: dict[str, Any], folder: Path
    ) -> None:
        super().__init__()
        self._learner, self._problem, self._record, self._folder = learner, problem, record, folder
        self._validator = Validator(problem, record["seed"])
        self._interval = max(record["steps"] / _CHECKPOINTS, _FEWEST_STEPS_BETWEEN)
        self._clock = time.process_time()
        self.advance: progress.Advance = lambda steps: None
        self.best: dict[str, Any] = {}
        reference = self._validator.reference
        record |= {"network": learner.network, "reference": reference and reference.name}

    def resume(self) -> bool:
        if not (path := self._folder / folders.CHECKPOINT).exists():
            return False
        with files.reading(path):
            arrays = files.unpack(path.read_bytes())
            self._learner.restore(arrays, self._record["seed"])
            self._record |= json.loads(arrays["record"].item())
        self.best = {k.removeprefix("best/"): v for k, v in arrays.items() if k.startswith("best/")}
        self._record["resumed_at"].append(self._learner.model.num_timesteps)
        self._learner.normaliser.training &= not self._record["warm_start"]
        return True

    def validate(self) -> None:
        record, steps, weights = (
            self._record,
            self._learner.model.num_timesteps,
            self._learner.weights(),
        )
        point, standing = self._validator.check(Agent(self._problem, weights, record))
        record["curve"].append({"steps": steps, **point})
        if not self.best or standing < tuple(record["best_standing"]):
            self.best = weights
            record |= {"best_steps": steps, "best_standing": list(standing)}
        record["cpu_seconds"] -= self._clock
        self._clock = time.process_time()
        record["cpu_seconds"] += self._clock
        arrays = self._learner.state() | {f"best/{k}": v for k, v in self.best.items()}
        content = files.pack(arrays | {"record": json.dumps(record)})
        files.write(self._folder / folders.CHECKPOINT, content, overwrite=True)

    def _on_rollout_start(self) -> None:
        self._learner.before_rollout(self.model.num_timesteps / self._record["steps"])
        last = self._record["curve"][-1]["steps"]
        if self.model.num_timesteps // self._interval > last // self._interval:
            self.validate()

    def _on_rollout_end(self) -> None:
        self._learner.after_rollout()

    def _on_step(self) -> bool:
        self.advance(self._learner.envs.num_envs)
        return True


@contextmanager
def _one_quick_thread() -> Iterator[None]:
    """Small networks gain nothing from more threads, and one makes a run repeatable."""
    threads, checking = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checking)


def run(problem: Problem, record: dict[str, Any], folder: Path) -> None:
    with _one_quick_thread():
        learner = Learner(problem, record)
        teacher = make_baseline(record["warm_start"], problem) if record["warm_start"] else None
        checkpoints = _Checkpoints(learner, problem, record, folder)
        if not checkpoints.resume():
            files.write(folder / folders.RECORD, files.json_text(record), overwrite=True)
            if teacher:
                imitate(learner, teacher, record["seed"])
            checkpoints.validate()
        if (left := record["steps"] - learner.model.num_timesteps) > 0:
            with progress.task(f"Training {record['algo']}", left) as checkpoints.advance:
                learner.model.learn(left, checkpoints, log_interval=None, reset_num_timesteps=False)
            checkpoints.validate()
    del record["best_standing"]
    folders.write_finished(folder, record, files.pack(checkpoints.best))
