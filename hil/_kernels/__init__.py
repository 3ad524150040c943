"""Loops that Numba compiles, for the few places where NumPy cannot keep up with a stream.

A kernel stands beside its caller. Numba is imported, and the kernel compiled or read from Numba's
cache, at its first call. That takes too long for a stream, so `load` comes before one.

Kernels check no index, so their callers must. The cache notices a change to a kernel's own file
only: after changing `maths`, delete the `*.nbi` files.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
"""Fused multiply-adds, but no reordering: infinities and small offsets keep their meaning."""

_lock = threading.Lock()
_unregistered: list[Callable[..., Any]] = []
_loaders: list[tuple[str, Callable[[], object]]] = []


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A function that kernels may call."""
    _unregistered.append(function)
    return function


def kernel(*arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`arguments` are Numba's types, such as "f4[::1]". Other threads run during a call."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        compiled: Callable[P, R] | None = None

        def loaded() -> Callable[P, R]:
            nonlocal compiled
            with _lock:
                compiled = compiled or _compiled(function, f"({', '.join(arguments)},)")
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
    """Start on that. The thread is no daemon, since Python must not end while LLVM works."""
    threading.Thread(target=load, args=(package,), name="hil kernels").start()


def _compiled(function: Callable[P, R], signature: str) -> Callable[P, R]:
    from numba import extending, njit

    while _unregistered:
        extending.register_jitable(forceinline=True, **_OPTIONS)(_unregistered.pop())
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    compiled: Callable[P, R]
    try:
        compiled = njit(signature, cache=True, **options)(function)
    except Exception:  # The cache is damaged, or cannot be written. Any other fault comes again.
        compiled = njit(signature, **options)(function)
    return compiled
