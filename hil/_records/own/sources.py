"""The text of a user's module and of its helpers. It is read once, so what is hashed runs."""

import ast
import codecs
import contextlib
import hashlib
import importlib
import importlib.abc
import importlib.util
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, ModuleType

from msgspec import Struct

from hil._errors import BadInput
from hil._formats.files import open_input, typed_path

_MAX_BYTES = 2**24
_NEVER_THE_USERS = {
    "hil",
    "solver",
    "sim_backend",
    "firmware_configs",
    "numpy",
    "scipy",
}
_NEVER_THE_USERS |= sys.stdlib_module_names
_FILE_MODULE = "_hil_own_"
"""A file gets a name of ours where its own is taken: the user may have called it solver.py."""
_importing = threading.RLock()
_imported: set[str] = set()
"""The user's modules that came into this process through their functions."""

Texts = dict[str, tuple[str, bytes]]


class Sources(Struct):
    """The path and text, by module, of `main` and of all that it imports from `root`.

    An installed module has no `root`. It is imported in the usual way, and only its file counts.
    A function from Python has no `main`.
    """

    main: str
    root: str | None
    texts: Texts

    @property
    def _installed(self) -> bool:
        return self.root is None and bool(self.main)

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(text).hexdigest() for name, (_, text) in self.texts.items()}

    def sha256(self) -> str:
        """The file's own hash if it stands alone. Paths do not count."""
        own, *others = self.hashes().values()
        return hashlib.sha256("".join([own, *others]).encode()).hexdigest() if others else own

    def with_helpers(self, modules: Iterable[str]) -> "Sources":
        """These sources plus `modules`, and all of the user's that any imports from anywhere."""
        texts = dict(self.texts)
        if not self._installed:
            _follow(texts, modules, _roots)
        return Sources(self.main, self.root, texts)

    def forget(self) -> None:
        """Have the next import run these very texts, in place of any earlier ones."""
        with _importing:
            for name in [*_imported, *self.texts]:
                sys.modules.pop(name, None)
            _imported.clear()

    def run(self) -> ModuleType:
        """Import `main`, inside `serving`."""
        if self.root is None:
            return importlib.import_module(self.main)
        with _importing:
            reach([self.root, os.path.dirname(self.texts[self.main][0])])
            self.forget()
            if not self.main.startswith(_FILE_MODULE):
                return importlib.import_module(self.main)
            path, text = self.texts[self.main]
            name = Path(path).stem if _is_free(Path(path)) else self.main
            spec = importlib.util.spec_from_file_location(name, path, loader=_Loader(path, text))
            assert spec
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            _imported.add(name)
            if name == self.main:  # No other process could import it by that name.
                import cloudpickle

                cloudpickle.register_pickle_by_value(module)
            exec(_compiled(path, text), vars(module))
            return module

    @contextlib.contextmanager
    def serving(self, loaded: dict[str, ModuleType]) -> Iterator[None]:
        """Serve imports from these texts. `loaded` gains the user's modules that result, and brings
        them back the next time, since another function's may have taken their names."""
        sys.modules.update(loaded)
        before = sys.modules.copy()
        sys.meta_path.insert(0, finder := _Finder({} if self._installed else self.texts))
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            for name, module in sys.modules.copy().items():
                if before.get(name) is not module and _is_users_module(name, module):
                    loaded[name] = module
                    _imported.add(name)


def of_file(path: Path) -> Sources:
    """A file that imports from its own package is taken as a module of that package."""
    text = _read(path := typed_path(path))
    path = path.resolve()
    every = _nodes(text)
    # A file that guards such an import is meant to stand alone as well.
    guarded = {
        id(n) for each in every if isinstance(each, ast.Try | ast.If) for n in ast.walk(each)
    }
    nodes = [node for node in every if id(node) not in guarded]
    depth = max((node.level for node in nodes if isinstance(node, ast.ImportFrom)), default=0)
    packages = len(list(itertools.takewhile(lambda f: (f / "__init__.py").is_file(), path.parents)))
    top = path.parents[packages - 1].name if packages else None
    if depth or any(
        name.partition(".")[0] == top and not _file_of(path.parent, name.partition(".")[0])
        for name in imports(nodes, "")
    ):
        root = path.parents[min(max(depth, packages), len(path.parents) - 1)]
        parts = path.relative_to(root).with_suffix("").parts
        if parts[0] not in _NEVER_THE_USERS and not any("." in part for part in parts):
            return _beside(".".join(parts).removesuffix(".__init__"), root, path, text)
    return _beside(_FILE_MODULE + hashlib.sha256(text).hexdigest()[:12], path.parent, path, text)


def of_module(name: str) -> Sources:
    """Found as by `python -m`, in the working folder first. Nothing is imported."""
    top = name.partition(".")[0]
    importlib.invalidate_caches()
    here = None if top in _NEVER_THE_USERS else PathFinder.find_spec(top, [os.getcwd()])
    for root in [*_parents(here), *_roots(top)]:
        if path := _file_of(root, name):
            if not is_users(name, str(path)):
                return Sources(name, None, {name: (str(path), _read(path))})
            return _beside(name, root, path, _read(path))
    hint = f"; for the file, write {name}.py" if os.path.isfile(f"{name}.py") else ""
    raise BadInput(
        f"there is no Python module {name} in this folder or among those installed{hint}"
    )


def is_users(module: str, path: str | None) -> bool:
    """Whether a module is the user's own work, and not Python's, ours or an installed one."""
    top = module.partition(".")[0]
    if not isinstance(path, str) or not path.endswith(".py") or top in _NEVER_THE_USERS:
        return False
    file = Path(path)
    if not {"site-packages", "dist-packages"}.isdisjoint((*file.parts, *file.resolve().parts)):
        return False
    depth = module.count(".") + (file.name == "__init__.py")
    return depth >= len(file.parents) or top not in _installed_in(file.parents[depth])


def _is_users_module(name: str, module: object) -> bool:
    path = getattr(module, "__dict__", {}).get("__file__")
    return not name.startswith("__") and is_users(name, path)


@cache
def _installed_in(folder: Path) -> set[str]:
    """The packages that an installer has put there, as `pip install --target` does."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            lines = record.read_text(errors="replace").splitlines()
            names |= {line.partition("/")[0].partition(".")[0] for line in lines}
    return names


def imports(nodes: Iterable[ast.AST], package: str) -> Iterator[str]:
    """Every name that may be a module."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def reach(folders: Sequence[str]) -> None:
    """Add folders for imports inside a function, last on the path, where they hide nothing."""
    sys.path[:] = dict.fromkeys([*sys.path, *folders])
    importlib.invalidate_caches()


def _is_free(path: Path) -> bool:
    """Whether importing the file's name gives that file, as it then does in the user's workers."""
    if "." in path.stem or path.stem in sys.modules:
        return False
    spec = importlib.util.find_spec(path.stem)
    return spec is not None and Path(spec.origin or "").resolve() == path


def _roots(top: str) -> list[Path]:
    """The folders from which this process imports that module or package."""
    with contextlib.suppress(ValueError, ImportError):
        return _parents(importlib.util.find_spec(top))
    return []


def _parents(spec: ModuleSpec | None) -> list[Path]:
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(place).parent for place in places]


def _read(path: Path) -> bytes:
    with open_input(path, _MAX_BYTES, "a Python file") as file:
        text = file.read()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise BadInput(f"{path}: this is UTF-16, which Python cannot run; save it as UTF-8")
    return text


def _file_of(root: Path, module: str) -> Path | None:
    stem = root.joinpath(*module.split("."))
    return next(filter(os.path.isfile, (stem / "__init__.py", Path(f"{stem}.py"))), None)


def _beside(main: str, root: Path, path: Path, text: bytes) -> Sources:
    texts = {main: (str(path), text)}
    _follow(texts, [], lambda _: [root])
    return Sources(main, str(root), texts)


def _follow(texts: Texts, modules: Iterable[str], roots: Callable[[str], list[Path]]) -> None:
    """Add `modules` to `texts`, and all that is imported. Stored hashes depend on the order."""
    pending = list(texts)

    def add(imported: str) -> None:
        for name in itertools.accumulate(imported.split("."), "{}.{}".format):
            top = name.partition(".")[0]
            if name in texts or top in _NEVER_THE_USERS or top.startswith("__"):
                continue
            path = next(filter(None, (_file_of(root, name) for root in roots(top))), None)
            if path and is_users(name, str(path)):
                texts[name] = str(path), _read(path)
                pending.append(name)

    for module in modules:
        add(module)
    while pending:
        path, text = texts[module := pending.pop()]
        package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
        for imported in [module, *imports(_nodes(text), package)]:
            add(imported)


def _nodes(text: bytes) -> list[ast.AST]:
    """A text's syntax nodes. Faults in it are left for the import to show."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        return list(ast.walk(ast.parse(text)))
    return []


@lru_cache(1024)
def _compiled(path: str, text: bytes) -> CodeType:
    return compile(text, path, "exec", dont_inherit=True)


class _Finder(importlib.abc.MetaPathFinder):
    def __init__(self, texts: Texts) -> None:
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

    def get_code(self, fullname: str) -> CodeType:
        return _compiled(self._path, self._text)

    def get_data(self, path: str) -> bytes:
        return self._text if path == self._path else Path(path).read_bytes()
