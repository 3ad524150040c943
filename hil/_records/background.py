"""Work that must not hold up a stream, such as writing to a disk."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class Background:
    """Runs jobs in order on a thread. What one raises comes back from a later call."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "hil background")
        self._jobs: deque[Future[object]] = deque()

    @property
    def backlog(self) -> int:
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
        return len(self._jobs)

    def submit(self, job: Callable[[], object]) -> None:
        self.backlog  # noqa: B018
        self._jobs.append(self._thread.submit(job))

    def finish(self) -> None:
        while self._jobs:
            self._jobs.popleft().result()

    def close(self) -> None:
        """Drop the jobs that have not begun."""
        self._thread.shutdown(cancel_futures=True)
