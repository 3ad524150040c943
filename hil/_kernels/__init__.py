"""Loops that Numba compiles, for the few places where NumPy cannot keep up with a stream.

A kernel stands beside its caller. Numba is imported, and the kernel compiled or read from the
cache, at its first call. That takes too long for a stream, so `load` comes before one.

Kernels check no index, so their callers must.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from hil._kernels import compiler

P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.Lock()
_inlined: set[Callable[..., Any]] = set()
_loaders: list[tuple[str, Callable[[], object]]] = []


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels may call."""
    _inlined.add(function)
    return function


def kernel(*arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a kernel, with `arguments` such as "f4[::1]". Other threads run during a call."""

    signature = f"({', '.join(arguments)},)"

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        compiled: Callable[P, R] | None = None

        def loaded() -> Callable[P, R]:
            nonlocal compiled
            with _lock:
                compiled = compiled or compiler.compiled(function, signature, _inlined.copy())
                return compiled

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            return (compiled or loaded())(*args, **kwargs)

        _loaders.append((function.__module__, loaded))
        return call

    return decorate


def load(package: str) -> None:
    """Make ready the kernels of those modules of a package that have been imported."""
    for module, loaded in _loaders:
        if module.startswith(package):
            loaded()


def load_meanwhile(package: str) -> None:
    """Start loading, on a thread that is no daemon, since Python must not end while LLVM works."""

    def quietly() -> None:
        with suppress(compiler.NumbaFailure):  # It comes again where a kernel is needed.
            load(package)

    threading.Thread(target=quietly, name="hil kernels").start()
