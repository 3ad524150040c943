"""The text of a user's module and of its neighbours. It is read once, so what is hashed runs."""

import ast
import codecs
import contextlib
import hashlib
import importlib
import importlib.abc
import importlib.util
import itertools
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from msgspec import Struct

from hil._errors import BadInput
from hil._formats.files import open_input

_MAX_BYTES = 2**24
_NEVER_THE_USERS = sys.stdlib_module_names | {"hil", "solver", "sim_backend", "firmware_configs"}
_FILE_MODULE = "_hil_own_"
"""A file is imported under a name of ours, since the user may have called it solver.py."""
_importing = threading.RLock()


class Sources(Struct):
    """`texts` has, by module, the path and content of `main` and of all it imports from `root`.

    An installed module has no `root`. It is imported in the usual way, and only its file counts.
    """

    main: str
    root: str | None
    texts: dict[str, tuple[str, bytes]]

    def sha256(self) -> str:
        """The file's own hash if it stands alone. Paths do not count."""
        own, *others = (hashlib.sha256(text).hexdigest() for _, text in self.texts.values())
        return hashlib.sha256("".join([own, *others]).encode()).hexdigest() if others else own

    def run(self) -> ModuleType:
        """Import these very texts, in place of any earlier ones under the same names."""
        if self.root is None:
            return importlib.import_module(self.main)
        with _importing:
            reach([self.root])
            for name in self.texts:
                sys.modules.pop(name, None)
            sys.meta_path.insert(0, finder := _Finder(self.texts))
            try:
                return importlib.import_module(self.main)
            finally:
                sys.meta_path.remove(finder)


def of_file(path: Path) -> Sources:
    path = Path(os.path.expanduser(path))
    text = _read(path)
    name = _FILE_MODULE + hashlib.sha256(text).hexdigest()[:12]
    path = path.resolve()
    return _with_imports(name, path.parent, {name: (str(path), text)})


def of_module(name: str) -> Sources:
    """Found as by `python -m`, in the working folder first. Nothing is imported."""
    top = name.partition(".")[0]
    importlib.invalidate_caches()
    here = None if top in _NEVER_THE_USERS else PathFinder.find_spec(top, [os.getcwd()])
    specs = [here]
    with contextlib.suppress(ValueError):
        specs.append(importlib.util.find_spec(top))
    for spec in filter(None, specs):
        for place in spec.submodule_search_locations or [spec.origin or ""]:
            root = Path(place).parent
            if path := _file_of(root, name):
                texts = {name: (str(path), _read(path))}
                if not is_users(name, str(path)):
                    return Sources(name, None, texts)
                return _with_imports(name, root, texts)
    hint = f"; for the file, write {name}.py" if os.path.isfile(f"{name}.py") else ""
    raise BadInput(
        f"there is no Python module {name} in this folder or among those installed{hint}"
    )


def is_users(module: str, path: str | None) -> bool:
    """Whether a module is the user's own work, and not Python's, ours or an installed one."""
    if module == "__main__":
        return True
    if path is None or module.partition(".")[0] in _NEVER_THE_USERS:
        return False
    return path.endswith(".py") and not _installed(path)


def users_folders() -> list[str]:
    """Where this process finds modules that are not installed."""
    return [os.path.abspath(folder) for folder in sys.path if not _installed(folder)]


def reach(folders: Sequence[str]) -> None:
    """For imports inside a function. They go last, where they hide nothing."""
    sys.path.extend([folder for folder in folders if folder not in sys.path])
    importlib.invalidate_caches()


@cache
def _libraries() -> list[Path]:
    places = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return [Path(place).resolve() for place in places]


def _installed(path: str) -> bool:
    return any(map(Path(path).resolve().is_relative_to, _libraries()))


def _read(path: Path) -> bytes:
    with open_input(path, _MAX_BYTES, "a Python file") as file:
        text = file.read()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise BadInput(f"{path}: this is UTF-16, which Python cannot run; save it as UTF-8")
    return text


def _file_of(root: Path, module: str) -> Path | None:
    stem = root.joinpath(*module.split("."))
    return next(filter(os.path.isfile, (stem / "__init__.py", Path(f"{stem}.py"))), None)


def _with_imports(main: str, root: Path, texts: dict[str, tuple[str, bytes]]) -> Sources:
    pending = [main]
    while pending:
        module = pending.pop()
        for imported in [module, *_imports(module, *texts[module])]:
            for name in itertools.accumulate(imported.split("."), "{}.{}".format):
                path = None if name in texts else _file_of(root, name)
                if path and is_users(name, str(path)):
                    texts[name] = str(path), _read(path)
                    pending.append(name)
    return Sources(main, str(root), texts)


def _imports(module: str, path: str, text: bytes) -> Iterator[str]:
    """Every name that may be a module. Faults in the text are left for the import to show."""
    package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ValueError, ImportError, RecursionError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


class _Finder(importlib.abc.MetaPathFinder):
    def __init__(self, texts: dict[str, tuple[str, bytes]]) -> None:
        self._texts = texts

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname not in self._texts:
            return None
        file, text = self._texts[fullname]
        return importlib.util.spec_from_file_location(fullname, file, loader=_Loader(file, text))


class _Loader(importlib.abc.SourceLoader):
    def __init__(self, path: str, text: bytes) -> None:
        self._path, self._text = path, text

    def get_filename(self, fullname: str) -> str:
        return self._path

    def get_data(self, path: str) -> bytes:
        return self._text if path == self._path else Path(path).read_bytes()
