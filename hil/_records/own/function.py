"""One function of the user's."""

import functools
import inspect
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import msgspec
from msgspec import Struct

import solver
from hil._errors import BadInput
from hil._records.own import sources
from hil._records.own.fingerprint import Fingerprint
from hil._records.own.sources import Sources
from solver._design import InvalidDesign

Function = Callable[..., Any]

_NAME = re.compile(r"\w[\w-]{0,47}", re.ASCII)
"""It goes into the names of files, and of MATLAB's variables."""
_OURS = ("hil", "importlib", "contextlib", "_frozen_importlib", "_frozen_importlib_external")
_LONGEST_TRACEBACK = 8000


class Raised(BadInput):
    """The user's code raised `__cause__`, whose traceback is in the text."""


class Code(Struct, frozen=True):
    """Which function ran. `origin` is for people to read: nothing is ever imported from it."""

    name: str
    origin: str
    sha256: str


class _Parcel(Struct):
    """A function on its way to the workers of a sweep, as text or as cloudpickle's bytes."""

    code: Code
    sources: Sources | None
    pickled: bytes = b""
    folders: list[str] = []


class OwnFunction:
    """A function that is named by its file or module is not imported until it is needed."""

    def __init__(self, parcel: _Parcel, function: Function | None = None) -> None:
        self.code, self.name = parcel.code, parcel.code.name
        self.from_python = parcel.sources is None
        self._parcel, self._function = parcel, function

    @classmethod
    def named(cls, text: str) -> Self:
        """From FILE.py:FUNCTION or MODULE:FUNCTION."""
        place, _, name = (part.strip() for part in text.rpartition(":"))
        is_file = place.lower().endswith(".py") or "/" in place
        words = name.split(".") + ([] if is_file else place.split("."))
        if "\0" in place or not all(map(str.isidentifier, words)):
            raise BadInput(f"{text!r}: expected FILE.py:FUNCTION or MODULE:FUNCTION")
        if place.lower().endswith(".ipynb"):
            raise BadInput(f"{place}: pass a notebook's function to hil.run or hil.sweep there")
        found = sources.of_file(Path(place)) if is_file else sources.of_module(place)
        code = Code(_checked(name.rpartition(".")[2]), f"{place}:{name}", found.sha256())
        return cls(_Parcel(code, found))

    @classmethod
    def given(cls, function: Function) -> Self:
        inner = function
        while isinstance(inner, functools.partial) and not hasattr(inner, "__name__"):
            inner = inner.func
        name = _checked(str(getattr(inner, "__name__", type(inner).__name__)).strip("<>"))
        origin = f"{getattr(inner, '__module__', None)}:{getattr(inner, '__qualname__', name)}"
        code = Code(name, f"{origin}, passed from Python", _fingerprint(name, function).sha256)
        return cls(_Parcel(code, None), function)

    def check(self, *parameters: str) -> None:
        """Load it, and refuse it unless it takes that many arguments."""
        function = self._loaded()
        try:
            inspect.signature(function).bind(*parameters)
        except TypeError as error:
            raise BadInput(
                f"{self.name} must take the arguments ({', '.join(parameters)}): {error}"
            ) from None
        except ValueError:
            return  # A compiled function may not say what it takes.

    def __call__(self, *arguments: object) -> object:
        function = self._loaded()
        with _traced(self.name):
            return function(*arguments)

    @functools.cached_property
    def packed(self) -> bytes:
        parcel = self._parcel
        if self.from_python:
            parcel = _Parcel(self.code, None, self._pickled(), sources.users_folders())
        return msgspec.msgpack.encode(parcel)

    @staticmethod
    @functools.lru_cache(16)
    def unpacked(data: bytes) -> "OwnFunction":
        """For a worker of the user's own sweep. No node takes a function from a peer."""
        return OwnFunction(msgspec.msgpack.decode(data, type=_Parcel))

    def _loaded(self) -> Function:
        if self._function is None:
            found = self._parcel.sources
            self._function = self._unpickled() if found is None else self._imported(found)
        return self._function

    def _imported(self, found: Sources) -> Function:
        place, _, name = self.code.origin.rpartition(":")
        with _traced(f"importing {place}"):
            module = found.run()
        function: Any = module
        for part in name.split("."):
            function = getattr(function, part, None)
        if callable(function):
            loaded: Function = function
            return loaded
        defined = [
            key
            for key, value in vars(module).items()
            if inspect.isfunction(value) and value.__module__ == module.__name__
        ]
        raise BadInput(f"{place} has no function {name}; it has {', '.join(defined) or 'none'}")

    def _pickled(self) -> bytes:
        """The user's modules go along by value, since a worker may not have their files."""
        import cloudpickle

        already = cloudpickle.list_registry_pickle_by_value()
        modules = _fingerprint(self.name, self._function).modules
        modules = {module for module in modules if module.__name__ not in already}
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(self._function))
        except Exception as error:
            raise BadInput(
                f"{self.name} cannot be sent to the workers: {error}. {self._remedy()}"
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def _unpickled(self) -> Function:
        import cloudpickle

        sources.reach(self._parcel.folders)
        try:
            function: Function = cloudpickle.loads(self._parcel.pickled)
        except Exception as error:
            raise BadInput(
                f"a worker cannot rebuild {self.name}: {error}. {self._remedy()}"
            ) from None
        return function

    def _remedy(self) -> str:
        return f'Put it in a file, and name it as "FILE.py:{self.name}"'


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise BadInput(
            f"{name!r} cannot name results: give the function a name of at most 48 ASCII letters, "
            "digits and underscores"
        )
    return name


def _fingerprint(name: str, function: object) -> Fingerprint:
    try:
        return Fingerprint(function)
    except RecursionError:
        raise BadInput(
            f"{name} refers to objects that are nested too deeply to hash. Put it in a file, and "
            f'name it as "FILE.py:{name}"'
        ) from None


@contextmanager
def _traced(what: str) -> Iterator[None]:
    """Whatever the user's code raises becomes `Raised`, with none of our frames."""
    try:
        yield
    except (KeyboardInterrupt, solver.Infeasible):
        raise
    except InvalidDesign as error:
        raise BadInput(f"{what} is refused: {error}") from None
    except BaseException as error:
        trace = error.__traceback__
        while trace and str(trace.tb_frame.f_globals.get("__name__")).partition(".")[0] in _OURS:
            trace = trace.tb_next
        text = "".join(traceback.format_exception(type(error), error, trace)).rstrip()
        raise Raised(f"{what} raised an exception:\n{text[-_LONGEST_TRACEBACK:]}") from error
