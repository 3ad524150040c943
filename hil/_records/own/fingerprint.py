"""The hash of a function that was passed from Python, and so may have no file of its own.

It covers the text of the function and of the user's functions that it names, the values that they
read, and the user's files that they come from or import. The rest of a script or notebook does not
count, so that the call which starts a sweep may be edited.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import io
import linecache
import pickle
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from hil._records.own import sources

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "clear"}


class Fingerprint:
    """A function's hash, with the user's `definitions` that were met, and their `sources`."""

    def __init__(self, function: object) -> None:
        self.definitions: list[object] = []
        self.modules: set[ModuleType] = set()
        self._imports: list[str] = []
        self._met: dict[int, tuple[int, object]] = {}  # It holds each, lest its id be reused.
        self._written: set[str] = set()
        self._values: list[tuple[str, object]] = [("", function)]
        parts = [(name, self._digest(value)) for name, value in self._values]  # The list grows.
        files = sorted({module.__name__ for module in self.modules} | set(self._imports))
        self.sources = sources.Sources("", None, {}).with_helpers(files)
        counted = [part for name, part in parts if name not in self._written]
        self.sha256 = hashlib.sha256(repr([counted, self.sources.hashes()]).encode()).hexdigest()

    def _digest(self, value: object) -> str:
        """The hash of a value's pickle. For a lock or the like, of its type and parts."""
        pickler = pickle.Pickler(file := io.BytesIO(), 4)
        pickler.persistent_id = self._stand_in  # type: ignore[method-assign]
        try:
            pickler.dump(value)
        except Exception:
            parts = value if type(value) is dict else getattr(value, "__dict__", {})
            items = value if isinstance(value, list | tuple) else parts.values()
            return self._later(value, [type(value).__name__, *items])
        return hashlib.sha256(file.getbuffer()).hexdigest()

    def _stand_in(self, value: Any) -> str | None:
        """A text for what pickles by name, differently in each process, or not at all."""
        if isinstance(value, str):
            return ascii(value)
        if isinstance(value, set | frozenset):
            return str(sorted(map(self._digest, value)))
        if isinstance(value, _GENERATORS):
            return "a random generator"
        if isinstance(value, ModuleType):
            self._is_users(value.__name__)
            return f"module {value.__name__}"
        if isinstance(value, functools.partial):
            return self._later(value, [value.func, *value.args, *sorted(value.keywords.items())])
        if isinstance(value, property):
            return self._later(value, [value.fget])
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type) and self._is_users(value.__module__):
            members = vars(value).items()
            own = [pair for pair in members if pair[0][:2] != "__" or inspect.isfunction(pair[1])]
            self.definitions.append(value)
            return self._later(value, [value.__bases__, *own])
        if callable(value) and inspect.getattr_static(value, "__wrapped__", None):
            return self._later(value, [getattr(value, "__wrapped__", None)])
        return None

    def _later(self, owner: object, parts: list[object]) -> str:
        """Queue the parts, once, so that a circle of references ends."""
        if id(owner) not in self._met:
            self._met[id(owner)] = len(self._met), owner
            self._values += [("", part) for part in parts]
        return f"part {self._met[id(owner)][0]}"

    def _function(self, function: FunctionType) -> str:
        if id(function) in self._met:
            return self._later(function, [])
        code, space = function.__code__, function.__globals__
        home, read = str(space.get("__name__")), {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                read[name] = f"{home}.<cell>.{name}", cell.cell_contents
        if not self._is_users(home):
            return self._later(function, [function.__qualname__, *(v for _, v in read.values())])
        self.definitions.append(function)
        trees = _syntax(code)
        nodes = [node for tree in trees for node in ast.walk(tree)]
        used = {name for each in _nested(code) for name in each.co_names}
        names = used & {node.id for node in nodes if isinstance(node, ast.Name)} if trees else used
        read |= {name: (f"{home}.{name}", space[name]) for name in sorted(names & space.keys())}
        for _, module in list(read.values()):
            if isinstance(module, ModuleType) and self._is_users(module.__name__):
                held = sorted(used & vars(module).keys())
                self._values += [(f"{module.__name__}.{n}", vars(module)[n]) for n in held]
        self._values += [pair for name, pair in read.items() if name != "__file__"]
        written = {name for node in nodes for name in _written(node)} & read.keys()
        self._written |= {read[name][0] for name in written}
        self._imports += sources.imports(nodes, space.get("__package__") or "")
        text = [ast.unparse(tree) for tree in trees] or _compiled(code)
        return self._later(function, [text, function.__defaults__, function.__kwdefaults__])

    def _is_users(self, name: str) -> bool:
        """Code that belongs to no module counts as the user's."""
        module = sys.modules.get(name)
        if module is None or name == "__main__":
            return True
        if users := sources.is_users(name, getattr(module, "__file__", None)):
            self.modules.add(module)
        return users


def _syntax(code: CodeType) -> list[ast.AST]:
    """Its definition, unless the text is gone or has been edited since it was run."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    with contextlib.suppress(SyntaxError, ValueError):
        tree, whole = _parsed(text)
        alike = (each for each in _nested(whole) if each.co_firstlineno == code.co_firstlineno)
        if _compiled(code) in map(_compiled, alike):
            return [
                node
                for node in ast.walk(tree)
                if isinstance(node, ast.FunctionDef | ast.Lambda)
                and getattr(node, "name", "<lambda>") == code.co_name
                and code.co_firstlineno == [*getattr(node, "decorator_list", ()), node][0].lineno
            ]
    return []


@functools.lru_cache(8)
def _parsed(text: str) -> tuple[ast.AST, CodeType]:
    return ast.parse(text), compile(text, "", "exec", dont_inherit=True)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)


def _compiled(code: CodeType) -> list[object]:
    """What stands in for a text that Python has not kept, as at its prompt."""
    return [
        (each.co_code, each.co_names, [c for c in each.co_consts if not isinstance(c, CodeType)])
        for each in _nested(code)
    ]


def _written(node: ast.AST) -> list[str]:
    """The variables that it treats as caches or counters, and so not as settings."""
    match node:
        case ast.Global(names) | ast.Nonlocal(names):
            return names
        case ast.Subscript(ast.Name(name), _, ast.Store()):
            return [name]
        case ast.Attribute(ast.Name(name), method) if method in _MUTATORS:
            return [name]
    return []
