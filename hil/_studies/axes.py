"""`--vary KEY=V1,V2`: the keys that a sweep varies, and their values."""

import itertools
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hil._errors import BadInput
from hil._scenario.values import parse_assignments, shown

Label = int | float | str
"""A value as results.csv and the plots show it."""

_PIECES = re.compile(r'"(?:\\.|[^"\\])*"' + r"|'[^']*'|.", re.DOTALL)


@dataclass(frozen=True)
class Axis:
    """A varied key, with its values."""

    key: str
    values: tuple[object, ...]


def parse_axes(texts: Iterable[str] | None) -> list[Axis]:
    axes: dict[str, Axis] = {}
    for text in texts or ():
        name, equals, rest = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise BadInput(f"--vary {text!r}: expected KEY=V1,V2, such as radar.sampling=0.4,0.6")
        items = split_values(rest)
        if not all(items):
            raise BadInput(f"--vary {text!r}: a value is missing; write KEY=V1,V2")
        pairs = [parse_assignments([f"{name}={item}"]).popitem() for item in items]
        key = pairs[0][0]
        if key in axes:
            raise BadInput(f"--vary {key}: given twice; list all its values in one --vary")
        axes[key] = Axis(key, tuple(value for _, value in pairs))
    return list(axes.values())


def axes_of(vary: object, most: int) -> list[Axis]:
    """The axes in a mapping of dotted keys to values, of which at most `most` are read."""
    if not isinstance(vary, Mapping | None):
        raise BadInput(f"vary must map dotted keys to lists of values, got {shown(vary)}")
    axes = []
    for key, given in (vary or {}).items():
        listed = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
        if not isinstance(key, str) or not listed or isinstance(given, str | bytes | Mapping):
            raise BadInput(f"vary {shown(key)}: expected a list of values, got {shown(given)}")
        values = tuple(map(_plain, itertools.islice(given, most + 1)))
        if not 1 <= len(values) <= most:
            raise BadInput(f"vary {key}: give from 1 to {most} values")
        axes.append(Axis(key, values))
    return axes


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    items, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def label(value: object) -> Label:
    """Numbers and text as they are, and anything else in TOML's notation."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        return value
    return _toml(value)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)
