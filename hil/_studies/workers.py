"""Where trials run: what a sweep asks of its workers, and the plainest of them."""

from dataclasses import dataclass
from typing import Protocol

from hil._studies.trial import Job, Trial, run_trial


@dataclass(frozen=True)
class Reply:
    """`NodeLost` means that the job is worth another try. Any other error ends the sweep."""

    job: Job
    outcome: Trial | Exception


class Workers(Protocol):
    def room(self) -> int:
        """How many jobs may be under way at once. It is 0 while a cluster has no workers."""

    def submit(self, job: Job) -> None: ...

    def collect(self, timeout_s: float) -> Reply | None:
        """The next job to end, or None if none does in time."""

    def close(self) -> None:
        """Abandon what is under way."""


class Here:
    """One trial at a time, in this process. For real radios, so any failure ends the sweep."""

    def __init__(self) -> None:
        self._jobs: list[Job] = []

    def room(self) -> int:
        return 1

    def submit(self, job: Job) -> None:
        self._jobs.append(job)

    def collect(self, timeout_s: float) -> Reply:
        job = self._jobs.pop()
        return Reply(job, run_trial(job))

    def close(self) -> None:
        self._jobs.clear()
