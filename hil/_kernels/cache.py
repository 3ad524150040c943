"""The kernels' machine code on disk, in the folder that Numba chooses.

Numba's own files have no checksum, so damaged code would be run, and they go stale only with the
kernel's own file. Here a kernel's .nbi file is the hash of its .nbc file and of all that went into
the code. Whatever does not match is compiled and written anew, so processes need no lock.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""Those of Numba's that change the code."""


def attach_cache(dispatcher: Any, inlined: Collection[object], options: dict[str, Any]) -> None:
    """Have Numba keep this function's code, if there is a folder that can be written."""
    function = dispatcher.py_func
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    recipe = repr([np.__version__, settings, options, *_ingredients(function, inlined)])
    with suppress(RuntimeError, OSError):
        cache: Any = caching.FunctionCache(function)  # type: ignore[no-untyped-call]
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        cache._cache_file = _SealedFiles(Path(cache.cache_path, name), recipe)
        dispatcher._cache = cache


class _SealedFiles:
    """One kernel's files, with the two methods of Numba's `IndexDataCacheFile` that it calls."""

    def __init__(self, stem: Path, recipe: str) -> None:
        self._stem, self._recipe = stem, recipe.encode()

    def load(self, key: tuple[object, ...]) -> object:
        with suppress(OSError):
            seal, code = (path.read_bytes() for path in self._paths(key))
            if seal == self._seal(code):
                return pickle.loads(code)
        return None

    def save(self, key: tuple[object, ...], data: object) -> None:
        code = serialize.dumps(data)  # type: ignore[no-untyped-call]
        for path, content in zip(self._paths(key), (self._seal(code), code), strict=True):
            partial = path.with_suffix(f".{secrets.token_hex(6)}.partial")
            with suppress(OSError):
                try:
                    partial.write_bytes(content)
                    os.replace(partial, path)
                finally:
                    partial.unlink(missing_ok=True)

    def _paths(self, key: tuple[object, ...]) -> list[Path]:
        """A pair of files for each signature, processor, Python and Numba that share the folder."""
        host = hashlib.sha256(repr((key[:2], sys.version, numba.__version__)).encode()).hexdigest()
        return [Path(f"{self._stem}.{host[:12]}.{kind}") for kind in ("nbi", "nbc")]

    def _seal(self, code: bytes) -> bytes:
        return hashlib.sha256(self._recipe + code).digest()


def _ingredients(kernel: Callable[..., Any], inlined: Collection[object]) -> Iterator[object]:
    """All that Numba builds into a kernel: its code and constants, and those of what it inlines."""
    functions = [kernel]
    for function in functions:
        codes = [function.__code__]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        names = [name for code in codes for name in code.co_names]
        values = [
            *(function.__defaults__ or ()),
            *(c.cell_contents for c in function.__closure__ or ()),
        ]
        scopes = [function.__globals__]
        for scope in scopes:
            for value in (scope[name] for name in names if name in scope):
                values.append(value)
                if isinstance(value, ModuleType) and not any(vars(value) is s for s in scopes):
                    scopes.append(vars(value))
        functions += [v for v in values if callable(v) and v in inlined and v not in functions]
        yield (
            [(code.co_code, _constant(code.co_consts)) for code in codes],
            names,
            _constant(values),
        )


def _constant(value: object) -> object:
    """A value in a form whose `repr` is exact, and the same in every process."""
    if isinstance(value, tuple | list):
        return [_constant(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, int | float | complex | str | bytes | np.dtype):
        return value
    return getattr(value, "__name__", type(value).__name__)
