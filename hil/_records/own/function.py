"""One function of the user's."""

import functools
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import msgspec
from msgspec import Struct

import solver
from hil._errors import BadInput
from hil._records.own import pickles, sources
from hil._records.own.fingerprint import Fingerprint
from hil._records.own.sources import Sources
from solver._design import InvalidDesign

Function = Callable[..., Any]

_LONGEST_NAME = 48
_OURS = ("hil", "importlib", "contextlib", "_frozen_importlib", "_frozen_importlib_external")
_LONGEST_TRACEBACK = 8000


class UserError(BadInput):
    """The user's code raised `__cause__`, whose traceback is in the text."""


class CannotTravel(BadInput):
    """A function from Python cannot be pickled, or cannot be rebuilt from its pickle."""


class Code(Struct, frozen=True):
    """Which function ran. `origin` is for people to read: nothing is ever imported from it."""

    name: str
    origin: str
    sha256: str


class _Parcel(Struct):
    """A function on its way to the workers of a sweep: texts, and a pickle if it has no file."""

    code: Code
    sources: Sources
    pickled: bytes = b""
    folders: list[str] = []


_first_imports: dict[Code, Function] = {}
"""In a worker, whose parcels have `folders`."""


class OwnFunction:
    """A user's function. One named by its file or module is not imported until it is needed."""

    def __init__(self, parcel: _Parcel, function: Function | None = None) -> None:
        self.code, self.name = parcel.code, parcel.code.name
        self.from_python = not parcel.sources.main
        self._parcel, self._function = parcel, function
        self._modules: dict[str, ModuleType] = {}
        self._keeps_state = False

    @classmethod
    def named(cls, text: str, label: str | None = None) -> Self:
        """The function that FILE.py:FUNCTION or MODULE:FUNCTION names."""
        place, _, name = (part.strip() for part in text.rpartition(":"))
        is_file = place.lower().endswith(".py") or "/" in place
        words = name.split(".") + ([] if is_file else place.split("."))
        if "\0" in place or not all(map(str.isidentifier, words)):
            raise BadInput(f"{text!r}: expected FILE.py:FUNCTION or MODULE:FUNCTION")
        if place.lower().endswith(".ipynb"):
            raise BadInput(f"{place}: pass a notebook's function to hil.run or hil.sweep there")
        found = sources.of_file(Path(place)) if is_file else sources.of_module(place)
        label = checked_name(label or name.rpartition(".")[2])
        return cls(_Parcel(Code(label, f"{place}:{name}", found.sha256()), found))

    @classmethod
    def given(cls, function: Function, label: str | None = None) -> Self:
        inner = function
        while isinstance(inner, functools.partial) and not hasattr(inner, "__name__"):
            inner = inner.func
        name = str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")
        origin = f"{getattr(inner, '__module__', None)}:{getattr(inner, '__qualname__', name)}"
        found = Fingerprint(function)
        code = Code(checked_name(label or name), f"{origin}, passed from Python", found.sha256)
        return cls(_Parcel(code, found.sources), function)

    def same_as(self, other: "OwnFunction") -> bool:
        """Lambdas on one line share their text, and so their hash."""
        alike = (self.name, self.code.sha256) == (other.name, other.code.sha256)
        return alike and ("<lambda>" not in self.code.origin or self._function is other._function)

    def helpers(self) -> dict[str, str]:
        """The hashes of the user's files that importing it has shown, and that its own lacks."""
        counted = self._parcel.sources.texts
        return {name: sha for name, sha in self._sent.hashes().items() if name not in counted}

    def doubts(self) -> Iterator[str]:
        """What a worker has seen that may make the trials of a sweep unlike each other."""
        known = {path for path, _ in self._parcel.sources.texts.values()}
        for name, module in self._modules.items():
            if name not in self._parcel.sources.texts and module.__file__ not in known:
                yield (
                    f"{self.name} imports {name} only as it runs, so a sweep resumes even if that "
                    "file has changed. Import it at the top of your file."
                )
        if self._keeps_state:
            yield (
                f"The file of {self.name} cannot be imported twice, so its variables last from "
                "trial to trial, and the results may depend on the number of workers."
            )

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
        with _traced(self.name), self._parcel.sources.serving(self._modules):
            return function(*arguments)

    @functools.cached_property
    def packed(self) -> bytes:
        pickled = b""
        if self.from_python:
            with self._travelling():
                pickled = pickles.dumps(self._function)
        folders = [os.path.abspath(folder) for folder in sys.path]
        return msgspec.msgpack.encode(_Parcel(self.code, self._sent, pickled, folders))

    @staticmethod
    def unpacked(data: bytes) -> "OwnFunction":
        """The function for one trial of a sweep, which starts from a fresh import.

        No node takes a function from a peer.
        """
        parcel = msgspec.msgpack.decode(data, type=_Parcel)
        sources.reach(parcel.folders)
        return OwnFunction(parcel)

    @functools.cached_property
    def _sent(self) -> Sources:
        found = self._parcel.sources
        if self.from_python or self._function is None:
            return found
        main = found.texts[found.main][0]
        with found.serving(self._modules):
            return found.with_helpers(n for n, m in self._modules.items() if m.__file__ != main)

    def _loaded(self) -> Function:
        if self._function is None:
            with self._parcel.sources.serving(self._modules):
                self._function = self._unpickled() if self.from_python else self._imported_afresh()
        return self._function

    def _imported_afresh(self) -> Function:
        """Some files run only once in a process, such as one that sets how workers start."""
        try:
            function = self._imported()
        except UserError:
            if not (self._parcel.folders and self.code in _first_imports):
                raise
            self._keeps_state = True
            return _first_imports[self.code]
        if self._parcel.folders:
            _first_imports[self.code] = function
        return function

    def _imported(self) -> Function:
        place, _, name = self.code.origin.rpartition(":")
        with _traced(f"importing {place}"):
            module = self._parcel.sources.run()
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

    def _unpickled(self) -> Function:
        self._parcel.sources.forget()
        with self._travelling():
            function: Function = pickles.loads(self._parcel.pickled)
        return function

    @contextmanager
    def _travelling(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise CannotTravel(
                f"{self.name} cannot be sent to the workers: {error}. Put it in a file, and name "
                'it as "FILE.py:FUNCTION"'
            ) from None


def checked_name(name: object) -> str:
    """`name`, if it can go into the names of files and the legends of plots."""
    if not (
        isinstance(name, str)
        and name.isprintable()
        and name == name.strip(" .")
        and 0 < len(name) <= _LONGEST_NAME
        and len(name.encode()) <= 2 * _LONGEST_NAME
        and set(name).isdisjoint("/\\$")
    ):
        raise BadInput(
            f"{name!r:.80} cannot name results: a name or label is text of at most {_LONGEST_NAME} "
            "characters, without / \\ $, and with no dot or space at its ends"
        )
    return str(name)


@contextmanager
def _traced(what: str) -> Iterator[None]:
    """Whatever the user's code raises becomes `UserError`, with none of our frames."""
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
        raise UserError(f"{what} raised an exception:\n{text[-_LONGEST_TRACEBACK:]}") from error
