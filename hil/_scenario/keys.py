"""The schema as a flat table of keys, for reading, printing and documenting scenarios."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from msgspec import NODEFAULT, inspect

from hil._scenario.schema import Scenario

PATH_KEYS = ("room.file", "channels.file", "radar.waveforms", "network.keys", "radio.calibration")


@dataclass(frozen=True)
class Key:
    """One key or table. `kinds` are the types that it may have, apart from None."""

    name: str
    kinds: tuple[inspect.Type, ...]
    optional: bool
    default: Any
    description: str

    @property
    def table(self) -> type | None:
        """The section's class, if this is a table."""
        kind = self.kinds[0]
        return kind.cls if isinstance(kind, inspect.StructType) else None

    @property
    def rows(self) -> type | None:
        """The class of each entry, if this is a list of tables."""
        kind = self.kinds[0]
        item = kind.item_type if isinstance(kind, inspect.VarTupleType) else None
        return item.cls if isinstance(item, inspect.StructType) else None


@cache
def keys_of(section: type) -> dict[str, Key]:
    """The keys of one table, in the schema's order."""
    info = inspect.type_info(section)
    assert isinstance(info, inspect.StructType)
    return {field.name: _key(field) for field in info.fields}


def leaves(section: type = Scenario, prefix: str = "") -> Iterator[tuple[str, Key]]:
    """Every key that holds a value, by dotted name. `N` stands for a place in a list."""
    for name, key in keys_of(section).items():
        if key.table:
            yield from leaves(key.table, f"{prefix}{name}.")
        elif key.rows:
            yield from leaves(key.rows, f"{prefix}{name}.N.")
        else:
            yield prefix + name, key


def suggest_key(name: str, section: type, prefix: str) -> str:
    """What to say to someone who wrote `name` in the table `prefix`."""
    here = list(keys_of(section)) + ([] if prefix else ["base"])
    everywhere = [dotted for dotted, _ in leaves()]
    word = name.strip().lower().replace("-", "_").replace(" ", "_")
    same = [dotted for dotted in [*everywhere, "base"] if dotted.rsplit(".", 1)[-1] == word]
    longer = [prefix + key for key in here if key.startswith(word + "_")]
    near = [prefix + key for key in difflib.get_close_matches(word, here, 1)]
    found = (
        [prefix + word]
        if word in here
        else longer or same or near or difflib.get_close_matches(prefix + word, everywhere, 1, 0.7)
    )
    if not found:
        return f"the keys here are {', '.join(here)}"
    return f"did you mean {' or '.join(found).replace('.N.', '.0.')}?"


def _key(field: inspect.Field) -> Key:
    kind, description = field.type, ""
    if isinstance(kind, inspect.Metadata):
        description = (kind.extra_json_schema or {}).get("description", "")
        kind = kind.type
    every = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    every = tuple(each.type if isinstance(each, inspect.Metadata) else each for each in every)
    kinds = tuple(each for each in every if not isinstance(each, inspect.NoneType))
    default = field.default if field.default_factory is NODEFAULT else field.default_factory()
    return Key(field.name, kinds, len(kinds) < len(every), default, description)
