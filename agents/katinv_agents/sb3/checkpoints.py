"""Runs a Stable-Baselines3 algorithm, from its start or its checkpoint to its best agent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from katinv_agents.saved.recorder import CurveLog, RunRecorder
from katinv_agents.sb3.learner import Learner
from katinv_agents.sb3.warm_start import imitate
from katinv_baselines import make_baseline
from katinv_gym import Problem
from katinv_gym.reporting import progress

_CHECKPOINTS = 20
_FEWEST_STEPS_BETWEEN = 5000


class _Checkpoints(BaseCallback):
    """A callback that validates the agent at even stages of the run, and shows progress."""

    def __init__(self, learner: Learner, recorder: RunRecorder, steps: int) -> None:
        super().__init__()
        self._learner, self._recorder, self._steps = learner, recorder, steps
        self._interval = max(steps / _CHECKPOINTS, _FEWEST_STEPS_BETWEEN)
        self.advance: progress.Advance = lambda steps: None

    def validate(self) -> None:
        """Score the present policy, and write a checkpoint."""
        learner = self._learner
        self._recorder.validate(learner.model.num_timesteps, learner.weights(), learner.state())

    def _on_rollout_start(self) -> None:
        """Prepare the learner for a rollout, and validate if a checkpoint is due."""
        self._learner.before_rollout(self.model.num_timesteps / self._steps)
        if self.model.num_timesteps // self._interval > self._recorder.last_steps // self._interval:
            self.validate()

    def _on_rollout_end(self) -> None:
        self._learner.after_rollout()

    def _on_step(self) -> bool:
        """Advance the progress bar, and let training go on."""
        self.advance(self._learner.envs.num_envs)
        return True


@contextmanager
def _one_quick_thread() -> Iterator[None]:
    """Run torch on one thread, without its checks of distributions' arguments.

    Small networks gain nothing from more threads, and one makes a run repeatable.
    """
    threads, checking = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checking)


def run(
    problem: Problem,
    record: dict[str, Any],
    folder: Path,
    callbacks: list[BaseCallback],
    log: CurveLog | None,
    log_folder: Path | None,
) -> None:
    """Train the run that `record` describes, and write it to `folder`."""
    with _one_quick_thread():
        learner = Learner(problem, record, with_info=bool(callbacks))
        teacher = make_baseline(record["warm_start"], problem) if record["warm_start"] else None
        record["network"] = learner.network
        recorder = RunRecorder(problem, record, folder, log)
        checkpoints = _Checkpoints(learner, recorder, record["steps"])
        if recorder.resume(lambda arrays: learner.restore(arrays, record["seed"])):
            learner.normaliser.training &= teacher is None
        else:
            if teacher:
                imitate(learner, teacher, record["seed"])
            checkpoints.validate()
        left = record["steps"] - learner.model.num_timesteps
        if left > 0:
            if log_folder:
                writer = TensorBoardOutputFormat(str(log_folder))
                learner.model.set_logger(Logger(str(log_folder), [writer]))
            with progress.task(f"Training {record['algo']}", left) as checkpoints.advance:
                learner.model.learn(
                    left,
                    [checkpoints, *callbacks],
                    log_interval=1 if log else None,
                    reset_num_timesteps=False,
                )
            learner.model.logger.close()
            checkpoints.validate()
    recorder.finish()
