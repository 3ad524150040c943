"""A hash of a function that has no file of its own, such as a notebook's.

It covers the function's bytecode, its defaults, and the variables that it refers to, and likewise
for each function and class of the user's among those. Comments and line numbers do not count, and
another process with the same Python gives the same hash.
"""

import contextlib
import dis
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from hil._records.own import sources

_PLAIN = (type(None), bool, int, float, complex, str, type(...))
_BOOKKEEPING = ("__firstlineno__", "__slotnames__", "__dict__", "__weakref__", "_abc_impl")


class Fingerprint:
    """`modules` are those of the user's that the function draws on."""

    def __init__(self, function: object) -> None:
        self.modules: set[ModuleType] = set()
        # The value is kept so that its id is not given to another.
        self._known: dict[int, tuple[object, bytes]] = {}
        self.sha256 = self._of(function).hex()

    def _of(self, value: object) -> bytes:
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"
            digest = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                digest.update(part)
            self._known[id(value)] = value, digest.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[bytes]:
        kind = type(value)
        if kind in _PLAIN:
            return [ascii(value).encode()]
        if kind in (bytes, bytearray):
            return [value]
        if kind in (set, frozenset):
            return sorted(map(self._of, value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return [f"{value.dtype}{value.shape}".encode(), value.tobytes()]
        return map(self._of, self._members(value))

    def _members(self, value: Any) -> Iterable[object]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return value.fget, value.fset
        if wrapped := inspect.getattr_static(value, "__wrapped__", None):
            return [getattr(value, "__wrapped__", wrapped)]
        return _state(value)

    def _is_users(self, name: str | None) -> bool:
        """Code that belongs to no module counts as the user's."""
        module = sys.modules.get(name or "")
        if module is None:
            return True
        if users := sources.is_users(module.__name__, getattr(module, "__file__", None)):
            self.modules.add(module)
        return users

    def _module(self, module: ModuleType) -> Iterable[object]:
        """What it holds in memory, which may be older than its file."""
        if module.__name__ == "__main__" or not self._is_users(module.__name__):
            return [module.__name__]
        return [pair for pair in vars(module).items() if not pair[0].startswith("__")]

    def _function(self, function: FunctionType) -> Iterator[object]:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                yield cell.cell_contents
        space = function.__globals__
        if not self._is_users(space.get("__name__")):
            yield function.__module__, function.__qualname__
            return
        yield function.__code__, function.__defaults__, function.__kwdefaults__
        for name in sorted(set(_named(function.__code__, "LOAD_GLOBAL", "LOAD_NAME"))):
            yield space.get(name)
        for name in sorted(set(_named(function.__code__, "IMPORT_NAME"))):
            yield _text_of(name)

    def _class(self, kind: type) -> Iterable[object]:
        if not self._is_users(kind.__module__):
            return kind.__module__, kind.__qualname__
        return kind.__bases__, [pair for pair in vars(kind).items() if pair[0] not in _BOOKKEEPING]


def _named(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _named(inner, *operations)


def _text_of(module: str) -> str | None:
    """The hash of a module of the user's that is imported inside a function."""
    with contextlib.suppress(ValueError):
        found = sources.of_module(module)
        if found.root is not None:
            return found.sha256()
    return None


def _state(value: object) -> Iterable[object]:
    """What `copy` would keep of an object. Of one such as a lock, only the type counts."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return ()
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
