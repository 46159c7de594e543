"""Writes the learning curve as TensorBoard's event files, without torch."""

import importlib.util
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from katinv_gym import InputError

if TYPE_CHECKING:
    from tensorboard.summary.writer.event_file_writer import EventFileWriter


class TensorBoardLog:
    """A log of the learning curve. Call it with the steps so far and a point of the curve."""

    def __init__(self, folder: Path) -> None:
        if importlib.util.find_spec("tensorboard") is None:
            raise InputError("TensorBoard logs need its package: pip install tensorboard")
        self.folder = folder
        self._writer: EventFileWriter | None = None

    def __call__(self, steps: int, point: Mapping[str, Any]) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.compat.proto.summary_pb2 import Summary
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        values = [
            Summary.Value(tag=f"validation/{name}", simple_value=point[name])
            for name in ("cost", "gap", "shortfall")
            if point.get(name) is not None
        ]
        writer = self._writer = self._writer or EventFileWriter(str(self.folder))
        writer.add_event(Event(wall_time=time.time(), step=steps, summary=Summary(value=values)))
        writer.flush()

    def close(self) -> None:
        """Close the event file, if one was opened."""
        if self._writer:
            self._writer.close()
