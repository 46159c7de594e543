"""Runs a sweep's jobs on a Dask cluster, which may lose workers or its scheduler at any time."""

import logging
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from katinv_agents.sweeps.plans import Job
from katinv_gym import InputError, __version__

_MOST_RESTARTS = 30  # Dask itself gives a job up after it has lost a few workers.
_POLL_SECONDS = 0.2
_WRONG_RELEASE = "wrong release: "

# Each job as it ends, with its files by name or with its error.
Outcomes = Generator[tuple[Job, dict[str, bytes] | BaseException], None, None]


def _task(release: str) -> Callable[..., dict[str, bytes]]:
    """Return the function that a worker runs, which first checks the worker's release.

    Dask sends a local function whole, so it runs on a worker of any release, or of none.
    """
    mark = _WRONG_RELEASE

    def katinv_job(*arguments: Any) -> dict[str, bytes]:
        try:
            from katinv_gym import __version__ as found
        except ImportError:
            found = "no katinv-gym"
        if found != release:
            raise RuntimeError(mark + found)
        from katinv_agents.sweeps.job import run_job

        return run_job(*arguments)

    return katinv_job


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    """Connect to the scheduler, and close the connection afterwards."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs the "cluster" extra: pip install distributed') from None
    # What goes wrong is reported in one line of ours, not in the tracebacks of Dask's log.
    logs = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL)
    try:
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=2)
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _lost(scheduler: str) -> InputError:
    """Return the error for a lost connection to the Dask scheduler."""
    return InputError(
        f"lost the Dask scheduler at {scheduler}. Finished jobs are kept: run the sweep again"
    )


class _WorkerMonitor:
    """Warns when the cluster has no workers, and gives up after `wait` seconds without any."""

    def __init__(self, client: Any, scheduler: str, wait: float | None) -> None:
        self._client, self._scheduler, self._wait = client, scheduler, wait
        self._empty_since: float | None = None

    def check(self) -> None:
        """Ask the scheduler for its workers. Raise an InputError if it is time to give up."""
        try:
            if self._client.status != "running":
                raise OSError
            workers = self._client.nthreads()
        except (OSError, AttributeError):  # A client that is closing has no scheduler.
            raise _lost(self._scheduler) from None
        if workers:
            self._empty_since = None
            return
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            warnings.warn(
                f"the scheduler at {self._scheduler} has no workers; waiting for one "
                f"(dask worker {self._scheduler})",
                stacklevel=2,
            )
        if self._wait is not None and time.monotonic() - self._empty_since >= self._wait:
            raise InputError(f"no worker came to {self._scheduler} in {self._wait:g} seconds")


def on_cluster(jobs: list[Job], scheduler: str, wait: float | None) -> Outcomes:
    """Submit the jobs to the cluster, and yield each as it ends, with its files or its error."""
    with _client(scheduler) as client:
        from distributed import KilledWorker

        task, monitor = _task(__version__), _WorkerMonitor(client, scheduler, wait)
        restarts: Counter[Path] = Counter()

        def submit(job: Job) -> Any:
            return client.submit(task, *job.arguments, pure=False)

        monitor.check()
        running = {submit(job): job for job in jobs}
        while running:
            time.sleep(_POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                job = running.pop(future)
                if future.cancelled():
                    raise _lost(scheduler)
                try:
                    outcome = future.result()
                except Exception as error:  # Whatever it was, the other jobs go on.
                    outcome = error
                if isinstance(outcome, KilledWorker) and restarts[job.folder] < _MOST_RESTARTS:
                    restarts[job.folder] += 1
                    running[submit(job)] = job
                    continue
                if isinstance(outcome, Exception):
                    _refuse_other_release(outcome)
                    monitor.check()
                yield job, outcome
            if running:
                monitor.check()


def _refuse_other_release(error: Exception) -> None:
    """Raise a clear error if a job failed because its worker has another release."""
    if str(error).startswith(_WRONG_RELEASE):
        found = str(error).removeprefix(_WRONG_RELEASE)
        raise InputError(
            f"a worker has {found}, and this sweep needs katinv-gym {__version__}: install the "
            "same release on every machine"
        )
