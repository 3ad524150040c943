"""A scenario being put together from files and overrides, each key checked as it is set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from hil._errors import BadInput
from hil._scenario import paths
from hil._scenario.keys import PATH_KEYS, Key, keys_of, suggest_key
from hil._scenario.schema import FORMAT, Scenario
from hil._scenario.values import coerce, shown


@dataclass(frozen=True)
class Source:
    """Where keys come from. Paths are relative to `folder`, or kept as they are if it is None."""

    name: str = ""
    folder: Path | None = None
    lines: Mapping[str, int] = field(default_factory=dict)
    legacy: bool = False

    def place(self, key: str) -> str:
        """The start of a message about `key`: the file and the line, if there are any."""
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        line = f", line {self.lines[key]}" if key else ""
        return f"{self.name}{line}: " if self.name else ""

    def refusal(self, key: str, cause: object) -> BadInput:
        return BadInput(f"{self.place(key)}{key}: {cause}")


class Draft:
    """A scenario in the making. Later keys replace earlier ones, tables merge, lists do not."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = msgspec.to_builtins(Scenario())
        self._sources: dict[str, Source] = {}

    def update(self, table: Mapping[str, object], source: Source) -> None:
        """Set the keys of `table`, which may be nested, dotted or both."""
        check_format(table, source)
        self._merge(self._values, Scenario, table, "", source)

    def place(self, key: str) -> str:
        """Where `key` was last set."""
        return self._sources.get(key, Source()).place(key)

    def build(self) -> Scenario:
        try:
            return msgspec.convert(self._values, Scenario)
        except msgspec.ValidationError as error:
            raise BadInput(f"the scenario is not valid: {error}") from None

    def _merge(
        self, into: dict[str, Any], section: type, table: object, prefix: str, source: Source
    ) -> None:
        if isinstance(table, msgspec.Struct):
            table = msgspec.structs.asdict(table)
        if not isinstance(table, Mapping):
            example = prefix + next(iter(keys_of(section)))
            cause = f"expected a table, with keys such as {example}, got {shown(table)}"
            raise source.refusal(prefix[:-1], cause)
        for dotted, given in table.items():
            name, dot, rest = str(dotted).partition(".")
            value = {rest: given} if dot else given
            key, full = keys_of(section).get(name), prefix + name
            if key is None:
                advice = suggest_key(name[:100], section, prefix)
                raise source.refusal(prefix + str(dotted), f"unknown key; {advice}")
            self._sources[full] = source
            if key.table:
                self._merge(into[name], key.table, value, full + ".", source)
            elif key.rows:
                into[name] = self._rows(list(into[name]), key, value, full, source)
            else:
                into[name] = _leaf(_edited(into.get(name), value, full, source), key, full, source)

    def _rows(
        self, rows: list[dict[str, Any]], key: Key, value: object, full: str, source: Source
    ) -> list[dict[str, Any]]:
        """A list replaces the rows; a table of numbered entries edits them, or adds the next."""
        assert key.rows
        if isinstance(value, list | tuple):
            rows, value = [], dict(enumerate(value))
        elif not isinstance(value, Mapping):
            raise source.refusal(full, f"expected a list of tables, got {shown(value)}")
        most = getattr(key.kinds[0], "max_length", None)
        for dotted, given in value.items():
            number, dot, rest = str(dotted).partition(".")
            if not (number.isdecimal() and len(number) < 10):
                cause = f"this is a list: write [[{full}]] in a file, or {full}.0.{dotted}"
                raise source.refusal(full, cause)
            index = int(number)
            if index > len(rows):
                cause = f"there are {len(rows)}, counted from 0, so the next is {full}.{len(rows)}"
                raise source.refusal(f"{full}.{index}", cause)
            if index == most:
                raise source.refusal(full, f"at most {most} are allowed")
            rows += [{}] if index == len(rows) else []
            self._sources[f"{full}.{index}"] = source
            edit = {rest: given} if dot else given
            self._merge(rows[index], key.rows, edit, f"{full}.{index}.", source)
        return rows


def check_format(table: Mapping[str, object], source: Source) -> None:
    """Refuse a newer file before any of its keys can be called unknown."""
    version = _leaf(table.get("format", FORMAT), keys_of(Scenario)["format"], "format", source)
    if version > FORMAT:
        cause = f"format {version} is newer than format {FORMAT}, which this version reads"
        raise source.refusal("format", f"{cause}; upgrade radcom-hil")
    if version < 1:
        raise source.refusal("format", f"expected {FORMAT}, got {version}")


def _edited(held: object, value: object, full: str, source: Source) -> object:
    """A table of numbered entries edits a list, as in room.radar_m.0. Anything else replaces it."""
    if not (isinstance(value, Mapping) and isinstance(held, list | tuple) and held):
        return value
    items = list(held)
    for dotted, given in value.items():
        number, dot, rest = str(dotted).partition(".")
        if number not in map(str, range(len(items))):
            raise source.refusal(f"{full}.{number}", f"this list has 0 to {len(items) - 1}")
        edit = {rest: given} if dot else given
        items[int(number)] = _edited(items[int(number)], edit, f"{full}.{number}", source)
    return items


def _leaf(value: object, key: Key, full: str, source: Source) -> Any:
    try:
        clean = coerce(value, key)
        if full in PATH_KEYS and isinstance(clean, str) and source.folder is not None:
            return paths.resolve(clean, source.folder, legacy=source.legacy)
    except BadInput as error:
        raise source.refusal(full, error) from None
    return clean
