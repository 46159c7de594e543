"""Shows the progress of long work in a terminal or a notebook, and nothing in a pipe.

Set the environment variable KATINV_PROGRESS=0, or use `no_progress`, to show nothing anywhere.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from katinv_gym.reporting.bars import Bars, NotebookBars, Task, TerminalBars

Advance = Callable[[int], None]  # Counts some more units of work as done.
Listener = Callable[[str, int | None], AbstractContextManager[Advance]]

_DELAY_SECONDS = 1.0  # Work that is done sooner shows no bar.
_REFRESH_SECONDS = 0.2


class _Monitor:
    """Keeps the open tasks, and draws the slow ones from a thread, so quick work costs little."""

    def __init__(self) -> None:
        self._tasks: list[Task] = []
        self._lock = threading.Lock()
        self._is_watching = False
        self._bars: Bars | None = None

    @contextmanager
    def track(self, task: Task, make_bars: Callable[[], Bars]) -> Iterator[Advance]:
        """Show a task once it has taken a while, and clear the bars when the last task ends."""
        with self._lock:
            self._tasks.append(task)
            if not self._is_watching:
                self._is_watching = True
                threading.Thread(target=self._watch, args=[make_bars], daemon=True).start()
        try:
            yield task.advance
        finally:
            with self._lock:
                self._tasks.remove(task)
                if self._bars and not self._tasks:
                    bars, self._bars = self._bars, None
                    bars.close()

    def _watch(self, make_bars: Callable[[], Bars]) -> None:
        """Keep drawing the bars of slow tasks until no task is left."""
        while True:
            time.sleep(_REFRESH_SECONDS)
            with self._lock:
                if not self._tasks:
                    self._is_watching = False
                    return
                if slow := [task for task in self._tasks if task.seconds >= _DELAY_SECONDS]:
                    self._bars = self._bars or make_bars()
                    self._bars.show(slow)


_monitor = _Monitor()


def _bars_for_this_output() -> Callable[[], Bars] | None:
    """Return the class of bars that suits where output goes, or None if it should get none."""
    if os.environ.get("KATINV_PROGRESS", "").lower() in ("0", "false", "no", "off"):
        return None
    is_worker = threading.current_thread() is not threading.main_thread()
    if is_worker or multiprocessing.parent_process():  # Whoever started it shows the progress.
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookBars
    stderr = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # While bars are drawn.
    return TerminalBars if hasattr(stderr, "isatty") and stderr.isatty() else None


def _show(description: str, total: int | None) -> AbstractContextManager[Advance]:
    """Show a task as a bar. This is the listener unless another is set."""
    make_bars = _bars_for_this_output()
    if make_bars is None:
        return nullcontext(lambda done: None)
    return _monitor.track(Task(description, total), make_bars)


_listener: ContextVar[Listener | None] = ContextVar("listener", default=_show)


def task(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Report a piece of work with `total` units, or of unknown size.

    Use it as `with task("Tuning", 20) as advance:`, and call `advance(1)` after each unit.
    """
    listener = _listener.get()
    return listener(description, total) if listener else nullcontext(lambda done: None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the tasks inside this `with` block to another listener, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def no_progress() -> AbstractContextManager[None]:
    """Show no progress bars inside this `with` block.

    For example, `with katinv_gym.no_progress(): result = score(policy, env)`.
    """
    return listening(None)
