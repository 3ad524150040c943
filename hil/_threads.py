"""Work that runs beside its caller, so that a download or a disk holds up no stream."""

import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

R = TypeVar("R")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]


class JobThread:
    """A daemon thread that runs jobs in order, and ends after the last once nothing holds it."""

    def __init__(self) -> None:
        self._jobs: _Jobs = SimpleQueue()
        self._submitted: deque[Future[Any]] = deque()
        threading.Thread(target=_serve, args=(self._jobs,), daemon=True).start()
        weakref.finalize(self, self._jobs.put, None).atexit = False

    def start(self, job: Callable[[], R]) -> Future[R]:
        """Queue a job whose result the caller takes."""
        future: Future[R] = Future()
        self._jobs.put((job, future))
        return future

    def submit(self, job: Callable[[], object]) -> None:
        """Queue a job that nobody waits for. What it raises comes back from a later call."""
        self.backlog  # noqa: B018
        self._submitted.append(self.start(job))

    @property
    def backlog(self) -> int:
        while self._submitted and self._submitted[0].done():
            self._submitted.popleft().result()
        return len(self._submitted)

    def finish(self) -> None:
        while self._submitted:
            self._submitted.popleft().result()

    def close(self) -> None:
        """Drop the submitted jobs that have not begun, and wait for one that has."""
        wait([future for future in reversed(self._submitted) if not future.cancel()])


def _serve(jobs: _Jobs) -> None:
    for job, future in iter(jobs.get, None):
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)
        del job, future  # They may hold the thread's owner.
