"""Numba behind one function, whose every failure is mended or named."""

import importlib.util
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import ModuleType
from typing import Any

from hil._errors import NodeFailure

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
"""Fused multiply-adds, but no reordering: infinities and small offsets keep their meaning."""
_PROBED = ("cffi", "colorama", "coverage", "yaml")
"""Packages that Numba uses if they can be imported, as any folder of such a name can."""

_registered: set[Callable[..., Any]] = set()


class NumbaFailure(NodeFailure, ImportError):
    """Numba does not work on this host. As an `ImportError` it ends a sweep, not a trial."""


def compiled(
    function: Callable[..., Any], signature: str, inlined: set[Callable[..., Any]]
) -> Callable[..., Any]:
    """`function` as machine code, from the cache or else compiled now. Raises `NumbaFailure`."""
    if failure := _import_failure():
        raise NumbaFailure(failure)
    from numba import config, extending, njit

    from hil._kernels.cache import attach_cache

    # NUMBA_DISABLE_JIT is meant for the user's own code. In Python a kernel would be far too slow.
    config.reload_config()  # type: ignore[no-untyped-call]
    settings = vars(config)
    disabled, settings["DISABLE_JIT"] = settings["DISABLE_JIT"], 0
    try:
        for each in inlined - _registered:
            extending.register_jitable(forceinline=True, **_OPTIONS)(each)
            _registered.add(each)
        options: dict[str, Any] = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
        dispatcher: Any = njit(**options)(function)
        attach_cache(dispatcher, inlined, options)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    except Exception as error:
        raise NumbaFailure(_named(f"cannot compile {function.__name__}", error)) from error
    finally:
        settings["DISABLE_JIT"] = disabled
    return dispatcher  # type: ignore[no-any-return]


@cache
def _import_failure() -> str | None:
    """Import Numba, and say why not. A second try would only meet the wreck of the first."""
    try:
        with _without_namesakes():
            importlib.import_module("numba.core.typing.cffi_utils")
    except Exception as error:
        return _named("cannot be imported", error)
    return None


@contextmanager
def _without_namesakes() -> Iterator[None]:
    """Hide the folders and scripts that Numba would take for the packages that it probes."""
    hidden = {}
    for name in _PROBED:
        with suppress(ValueError):
            spec = importlib.util.find_spec(name)
            if spec and not (spec.origin and spec.submodule_search_locations):
                hidden[name] = sys.modules.get(name)
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name, module in hidden.items():
            del sys.modules[name]
            if module:
                sys.modules[name] = module


def _named(fault: str, error: Exception) -> str:
    """The message for a fault of Numba's, with its remedy."""
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    install = shlex.join([sys.executable, "-m", "pip", "install", "--upgrade", "numba"])
    remedy = f"Install one that suits this NumPy: {install}"
    for module in (getattr(error, "obj", None), sys.modules.get("numba")):
        if isinstance(module, ModuleType) and _is_namesake(module):
            place = next(iter(getattr(module, "__path__", ())), module.__file__)
            remedy = (
                f"It takes {place} for the package {module.__name__}: rename that file or folder"
            )
    return f"Numba, which the simulator and the streams need, {fault} ({cause}). {remedy}"


def _is_namesake(module: ModuleType) -> bool:
    return module.__name__ in (*_PROBED, "numba", "llvmlite") and not hasattr(module, "__version__")
