"""A function from Python on its way to a sweep's workers, and to any workers that it starts."""

import pickle
from multiprocessing.reduction import ForkingPickler
from typing import Any

from hil._records.own.fingerprint import Fingerprint

_MOST_KEPT = 80
"""More than one trial has. A Dask worker outlives many sweeps."""
_rebuilt: dict[bytes, list[Any]] = {}


def dumps(function: object) -> bytes:
    """The user's modules go along by value, with their variables as they are now."""
    import cloudpickle

    found, already = Fingerprint(function), cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in found.modules if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps([function, *found.definitions]))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def loads(data: bytes) -> Any:
    """A fresh copy.

    `multiprocessing` sends functions and classes by their names, under which no process can import
    these. So it is told to send their places in `data`.
    """
    _rebuilt.pop(data, None)
    _rebuilt[data] = held = pickle.loads(data)
    if len(_rebuilt) > _MOST_KEPT:
        del _rebuilt[next(iter(_rebuilt))]
    ForkingPickler.reducer_override = _by_place  # type: ignore[method-assign]
    return held[0]


def _by_place(_: object, value: object) -> Any:
    for data, held in _rebuilt.items() if callable(value) else ():
        for place, each in enumerate(held):
            if each is value:
                return _recall, (data, place)
    return NotImplemented


def _recall(data: bytes, place: int) -> Any:
    """One of the objects in a pickle, which a forked process has already."""
    if data not in _rebuilt:
        loads(data)
    return _rebuilt[data][place]
