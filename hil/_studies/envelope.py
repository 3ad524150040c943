"""Jobs and their outcomes as bytes, for workers. Nothing in them is pickled."""

import io
from typing import Any

import msgspec
import numpy as np

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._studies.trial import Job, Trial, run_trial

_ERRORS: dict[str, type[Exception]] = {e.__name__: e for e in (BadInput, NodeLost, NodeFailure)}


def pack(job: Job) -> bytes:
    return msgspec.msgpack.encode(job, enc_hook=_array_bytes)


def answer(request: bytes) -> bytes:
    """A worker's side: a packed job in, and its trial or the name and text of an error out."""
    reply: Trial | tuple[str, str]
    try:
        reply = run_trial(msgspec.msgpack.decode(request, type=Job, dec_hook=_array))
    except BadInput as error:
        reply = "BadInput", str(error)
    except NodeLost as error:
        reply = "NodeLost", str(error)
    except (OSError, MemoryError, ImportError) as error:
        reply = "NodeFailure", f"a worker cannot run trials: {type(error).__name__}: {error}"
    return msgspec.msgpack.encode(reply)


def unpack(reply: bytes) -> Trial | Exception:
    outcome: Trial | tuple[str, str] = msgspec.msgpack.decode(reply, type=Trial | tuple[str, str])
    return outcome if isinstance(outcome, Trial) else _ERRORS[outcome[0]](outcome[1])


def _array_bytes(array: Any) -> bytes:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()


def _array(kind: type, data: bytes) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)
