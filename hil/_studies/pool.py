"""Worker processes on this host."""

import contextlib
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe, wait

from hil._errors import NodeFailure, NodeLost
from hil._processes.children import environment
from hil._studies.trial import Job
from hil._studies.workers import JobReply, pack, unpack


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    """A worker process, in a session of its own so that Ctrl-C reaches only the coordinator."""

    def __init__(self, runner: str) -> None:
        self.line: Connection
        self.line, far = Pipe()
        with far:
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-Pu", "-m", "hil._studies.worker", str(far.fileno()), runner],
                    stdin=subprocess.PIPE,
                    stdout=2,  # What the user's code prints is seen, and is no part of the results.
                    pass_fds=[far.fileno()],
                    env=environment(),
                    start_new_session=True,
                )
            except OSError as error:
                self.line.close()
                raise NodeFailure(f"cannot start a worker: {error}; lower --workers") from None

    def end(self) -> str:
        """Along with any processes that the user's code has started. Returns how it ended."""
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()
        self.line.close()
        code = self._process.returncode
        return f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"


class WorkerPool:
    """Local workers. They are started as jobs need them, and so one that dies is replaced."""

    def __init__(self, size: int, runner: str) -> None:
        self._size, self._runner = size, runner
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, Job] = {}

    def room(self) -> int:
        return self._size

    def submit(self, job: Job) -> None:
        request = pack(job)
        worker = self._idle.pop() if self._idle else _Worker(self._runner)
        self._busy[worker] = job
        # A dead worker shows when its answer is collected.
        with contextlib.suppress(OSError):
            worker.line.send_bytes(request)

    def collect(self, timeout_s: float) -> JobReply | None:
        ready = wait([worker.line for worker in self._busy], timeout_s)
        worker = next((worker for worker in self._busy if worker.line in ready), None)
        if worker is None:
            return None
        try:
            outcome = unpack(worker.line.recv_bytes())
        except (EOFError, OSError):
            outcome = NodeLost(f"its worker {worker.end()}")
        else:
            self._idle.append(worker)
        return JobReply(self._busy.pop(worker), outcome)

    def close(self) -> None:
        for worker in [*self._idle, *self._busy]:
            worker.end()
        self._idle, self._busy = [], {}
