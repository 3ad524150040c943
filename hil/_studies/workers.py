"""What a sweep asks of its workers, and jobs as bytes for them.

The only pickle in a job is a function that the user passed from Python. No reply holds one.
"""

import io
import random
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol

import msgspec
import numpy as np

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._records.own.function import CannotTravel, OwnFunction
from hil._studies.trial import Job, Runner, Trial, trial_seed


@dataclass(frozen=True)
class JobReply:
    """How a job ended. After `NodeLost` it is tried again, and any other error ends the sweep."""

    job: Job
    outcome: Trial | Exception


class Workers(Protocol):
    """Whatever runs a sweep's jobs."""

    def room(self) -> int:
        """How many jobs may be under way at once. It is 0 while a cluster has no workers."""

    def submit(self, job: Job) -> None: ...

    def collect(self, timeout_s: float) -> JobReply | None:
        """The next job to end, or None if none does in time."""

    def close(self) -> None:
        """Abandon what is under way."""


class InProcess:
    """One trial at a time, in this process. Any failure ends the sweep, as real radios need."""

    def __init__(self, run: Runner) -> None:
        self._run = run
        self._jobs: list[Job] = []

    def room(self) -> int:
        return 1

    def submit(self, job: Job) -> None:
        self._jobs.append(job)

    def collect(self, timeout_s: float) -> JobReply:
        job = self._jobs.pop()
        return JobReply(job, self._run(job))

    def close(self) -> None:
        self._jobs.clear()


_ERRORS: dict[str, type[Exception]] = {
    e.__name__: e for e in (BadInput, CannotTravel, NodeLost, NodeFailure)
}


def pack(job: Job) -> bytes:
    return msgspec.msgpack.encode(job, enc_hook=_as_bytes)


def answer(runner: str, request: bytes) -> bytes:
    """A worker's side: a packed job in, and its trial or the name and text of an error out."""
    reply: Trial | tuple[str, str]
    try:
        job = msgspec.msgpack.decode(request, type=Job, dec_hook=_restored)
        reply = _afresh(resolve_name(runner), job)
    except BadInput as error:
        reply = "CannotTravel" if isinstance(error, CannotTravel) else "BadInput", str(error)
    except NodeLost as error:
        reply = "NodeLost", str(error)
    except (OSError, MemoryError, ImportError) as error:
        reply = "NodeFailure", f"a worker cannot run trials: {type(error).__name__}: {error}"
    return msgspec.msgpack.encode(reply)


def _afresh(run: Runner, job: Job) -> Trial:
    """What the user's code draws from the global generators depends on the trial alone."""
    functions = job.point.inputs.own.functions()
    if functions:
        random.seed(seed := trial_seed(job.point.scenario.seed, job.trial))
        np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    trial = run(job)
    trial.warnings = [*trial.warnings, *(text for each in functions for text in each.doubts())]
    return trial


def unpack(reply: bytes) -> Trial | Exception:
    outcome: Trial | tuple[str, str] = msgspec.msgpack.decode(reply, type=Trial | tuple[str, str])
    return outcome if isinstance(outcome, Trial) else _ERRORS[outcome[0]](outcome[1])


def _as_bytes(value: Any) -> bytes:
    if isinstance(value, OwnFunction):
        return value.packed
    file = io.BytesIO()
    np.save(file, value, allow_pickle=False)
    return file.getvalue()


def _restored(kind: type, data: bytes) -> Any:
    if kind is OwnFunction:
        return OwnFunction.unpacked(data)
    return np.load(io.BytesIO(data), allow_pickle=False)
