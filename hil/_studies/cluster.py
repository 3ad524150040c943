"""Workers of a Dask scheduler."""

import contextlib
import logging
import queue
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._studies.identity import version
from hil._studies.trial import Job, Trial
from hil._studies.workers import JobReply, pack, unpack

_CONNECT_S = 10
_RECOUNT_S = 2.0
_JOBS_PER_THREAD = 3
"""Enough that no worker waits for the coordinator."""
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):(?P<port>\d{1,5})")


def _task(runner: str) -> Callable[[bytes, str], bytes | str]:
    """A nested function travels by value, so the scheduler needs no radcom-hil of its own."""

    def hil_trial(request: bytes, wanted: str) -> bytes | str:
        try:
            from hil._studies.identity import version
            from hil._studies.workers import answer
        except ImportError as error:
            return f"cannot import radcom-hil ({error})"
        return answer(runner, request) if version() == wanted else f"has radcom-hil {version()}"

    return hil_trial


class Cluster:
    """The workers of a Dask scheduler, which itself moves a job off a worker that dies."""

    def __init__(self, address: str, runner: str) -> None:
        match = _ADDRESS.fullmatch(str(address))
        if not match or not 0 < int(match["port"]) < 2**16:
            raise BadInput(f"--scheduler {address!r}: expected tcp://HOST:PORT")
        try:
            import distributed
        except ImportError:
            raise BadInput(
                "--scheduler needs Dask, which is the extra radcom-hil[cluster]: install it with "
                "`pip install distributed`"
            ) from None
        self._dask: Any = distributed
        # Every failure that Dask would log with a traceback is reported here in a sentence.
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        self._address, self._version, self._task = address, version(), _task(runner)
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:
            raise BadInput(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Start one with `dask scheduler`, or leave --scheduler out to use this host"
            ) from None
        self._jobs: dict[Any, Job] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted_at = 0, -_RECOUNT_S

    def room(self) -> int:
        if not self._threads or time.monotonic() > self._counted_at + _RECOUNT_S:
            self._threads = sum(self._ask(self._client.nthreads).values())
            self._counted_at = time.monotonic()
        return _JOBS_PER_THREAD * self._threads

    def submit(self, job: Job) -> None:
        request = pack(job)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._ask(self._client.submit, self._task, request, self._version, pure=False)
        self._jobs[future] = job
        future.add_done_callback(self._ended.put)

    def collect(self, timeout_s: float) -> JobReply | None:
        try:
            future = self._ended.get(timeout=timeout_s)
        except queue.Empty:
            return None
        return JobReply(self._jobs.pop(future), self._outcome(future))

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    def _outcome(self, future: Any) -> Trial | Exception:
        try:
            answer = future.result(timeout=_CONNECT_S)
        except self._dask.KilledWorker:
            return NodeLost("its Dask workers died")
        except Exception as error:
            if self._client.status != "running":
                return self._lost()
            if isinstance(error, CancelledError | OSError):
                return NodeLost("Dask lost its result")
            return NodeFailure(f"Dask could not run a trial: {type(error).__name__}: {error}")
        finally:
            future.release()
        if isinstance(answer, str):
            return BadInput(
                f"a Dask worker {answer}; install radcom-hil {self._version} on every worker"
            )
        return unpack(answer)

    def _ask(self, method: Callable[..., Any], *args: object, **kwargs: object) -> Any:
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                return method(*args, **kwargs)
        raise self._lost()

    def _lost(self) -> NodeFailure:
        return NodeFailure(f"the Dask scheduler at {self._address} was lost")
