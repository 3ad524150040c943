"""From a preset's name, a file or a mapping to a checked `Scenario`."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

import firmware_configs
from hil._errors import BadInput
from hil._scenario import paths
from hil._scenario.checks import check
from hil._scenario.document import read_document
from hil._scenario.draft import Draft, Source, check_format
from hil._scenario.schema import Scenario
from hil._scenario.values import parse_assignments, shown

__all__ = ["load", "parse_assignments", "preset_file", "presets"]

MAX_BASES = 16
_PRESETS = Path(firmware_configs.__file__).parent / "presets"


def presets() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_file(name: str) -> Path | None:
    """The file of the preset called `name`, in any letter case."""
    plain = name.strip().lower().replace("_", "-")
    return _PRESETS / f"{plain}.toml" if plain in presets() else None


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | Scenario = "paper-a",
    overrides: Mapping[str, object] | None = None,
    *,
    backend: str | None = None,
    seed: int | None = None,
) -> Scenario:
    """Read `source`, apply `overrides` (dotted keys), then `backend` and `seed`, and check it all.

    Files that the scenario names are not opened: a node on another host does not have them.
    """
    draft = Draft()
    here = Source(folder=Path())
    if isinstance(source, Scenario):
        draft.update(msgspec.structs.asdict(source), Source())
    elif isinstance(source, Mapping):
        _add_table(draft, source, here, ())
    elif isinstance(source, str | os.PathLike):
        _add_file(draft, _find(source, here), ())
    else:
        raise BadInput(f"a scenario is a preset's name, a file or a mapping, got {shown(source)}")
    if not isinstance(overrides, Mapping | None):
        raise BadInput(f"overrides must map dotted keys to values, got {shown(overrides)}")
    if "base" in (overrides or {}):
        raise BadInput("base: cannot be overridden; name that preset or file as the scenario")
    draft.update(overrides or {}, here)
    options = {"radio.backend": backend, "seed": seed}
    draft.update({key: value for key, value in options.items() if value is not None}, here)
    scenario = draft.build()
    try:
        check(scenario)
    except BadInput as error:
        raise BadInput(draft.place(str(error).partition(":")[0]) + str(error)) from None
    return scenario


def _find(name: str | os.PathLike[str], source: Source) -> Path:
    """The file that a name stands for. A bare name is a preset before it is a file."""
    text = os.fspath(name)
    if isinstance(name, str) and (preset := preset_file(name)):
        return preset
    if "\0" not in text:
        path = Path(paths.resolve(text, source.folder or Path(), legacy=source.legacy))
        if text and os.path.exists(path):
            return Path(text) if source.folder == Path() and os.path.exists(text) else path
    near = difflib.get_close_matches(Path(text).stem.lower(), presets(), 1)
    if os.path.isfile((source.folder or Path()) / f"{text}.toml"):
        near = [f"{text}.toml"]
    advice = f"did you mean {near[0]}? " if near else ""
    raise BadInput(
        f"{text!r} is neither a preset nor a file; {advice}"
        f"{'The' if near else 'the'} presets are {', '.join(presets())}"
    )


def _add_file(draft: Draft, path: Path, chain: tuple[Path, ...]) -> None:
    document = read_document(path)
    name = f"preset {path.stem}" if path.parent == _PRESETS else str(path)
    if not document.table:
        raise BadInput(f'{name}: the file sets nothing; it needs at least base = "paper-a"')
    source = Source(name, path.absolute().parent, document.lines, document.legacy)
    _add_table(draft, document.table, source, (*chain, path.resolve()))


def _add_table(
    draft: Draft, table: Mapping[str, object], source: Source, chain: tuple[Path, ...]
) -> None:
    check_format(table, source)
    if "base" in table:
        base = table["base"]
        if not isinstance(base, str | os.PathLike):
            raise source.refusal("base", f"expected a preset's name or a file, got {shown(base)}")
        try:
            path = _find(base, source)
        except BadInput as error:
            raise source.refusal("base", error) from None
        if path.resolve() in chain:
            raise source.refusal("base", f"{path} is, in the end, based on itself")
        if len(chain) > MAX_BASES:
            raise source.refusal("base", f"more than {MAX_BASES} files are based on one another")
        _add_file(draft, path, chain)
    draft.update({key: value for key, value in table.items() if key != "base"}, source)
