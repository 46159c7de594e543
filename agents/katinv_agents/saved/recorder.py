"""Records a run in progress: its learning curve, its best agent so far, and its checkpoint."""

import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from katinv_agents.saved import folders
from katinv_agents.saved.agent import Agent
from katinv_baselines.scoring import Validator
from katinv_gym import Problem
from katinv_gym.storage import files

# Takes the steps so far, and a point of the learning curve.
CurveLog = Callable[[int, Mapping[str, Any]], None]


class RunRecorder:
    """Validates the agent during a run, keeps the best, and writes the run folder."""

    def __init__(
        self,
        problem: Problem,
        record: dict[str, Any],
        folder: Path,
        log: CurveLog | None = None,
        validation_steps: int | None = None,
    ) -> None:
        self._problem, self._record, self._folder, self._log = problem, record, folder, log
        self._validator = Validator(problem, record["seed"], validation_steps)
        self._clock = time.process_time()
        self._best: Mapping[str, Any] = {}
        reference = self._validator.reference
        record["reference"] = reference and reference.name

    @property
    def last_steps(self) -> int:
        """The env steps that had been taken at the latest validation."""
        return self._record["curve"][-1]["steps"]

    def resume(self, restore: Callable[[Mapping[str, Any]], None]) -> bool:
        """Give the checkpoint's arrays to `restore`, and return whether there was a checkpoint.

        If there is none, write the record, which marks the folder as a run's.
        """
        path = self._folder / folders.CHECKPOINT
        if not path.exists():
            files.write(
                self._folder / folders.RECORD, files.json_text(self._record), overwrite=True
            )
            return False
        with files.reading(path):
            arrays = files.unpack(path.read_bytes())
            restore(arrays)
            self._record |= json.loads(arrays["record"].item())
        best_names = [name for name in arrays if name.startswith("best/")]
        self._best = {name.removeprefix("best/"): arrays[name] for name in best_names}
        self._record["resumed_at"].append(self.last_steps)
        return True

    def validate(self, steps: int, weights: Mapping[str, Any], state: Mapping[str, Any]) -> None:
        """Score `weights` on validation demand, keep them if best, and write a checkpoint.

        `state` has the arrays that the learner needs to resume from here.
        """
        record = self._record
        point, standing = self._validator.check(Agent(self._problem, weights, record))
        record["curve"].append({"steps": steps, **point})
        if self._log:
            self._log(steps, point)
        if not self._best or standing < tuple(record["best_standing"]):
            self._best = weights
            record |= {"best_steps": steps, "best_standing": list(standing)}
        now = time.process_time()
        record["cpu_seconds"] += now - self._clock
        self._clock = now
        best = {f"best/{name}": array for name, array in self._best.items()}
        content = files.pack({**state, **best, "record": json.dumps(record)})
        files.write(self._folder / folders.CHECKPOINT, content, overwrite=True)

    def finish(self) -> None:
        """Write the best weights and the final record, and remove the checkpoint."""
        del self._record["best_standing"]
        folders.write_panel(self._folder, self._problem)
        folders.write_finished(self._folder, self._record, files.pack(self._best))
