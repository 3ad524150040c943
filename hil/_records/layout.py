"""What a run folder holds, and under which names."""

import re
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

FORMAT = 4
MANIFEST = "manifest.json"
SCENARIO = "scenario.toml"
RESULT = "result.json"
CYCLES = "cycles.jsonl"


class Manifest(Struct, kw_only=True):
    """A run folder's status. `derived` has the values used for keys unset in scenario.toml."""

    format: int = FORMAT
    status: Literal["incomplete", "complete"] = "incomplete"
    reason: str | None = None
    started: str = ""
    versions: dict[str, str] = {}
    derived: dict[str, Any] = {}


def capture_stem(folder: Path, label: str) -> Path:
    return folder / "captures" / _plain(label)


def arrays_file(folder: Path, name: str) -> Path:
    return folder / "arrays" / f"{_plain(name)}.npz"


def _plain(name: str) -> str:
    if not (re.fullmatch(r"\w[^/\\]{0,199}", name) and name.isprintable()):
        raise ValueError(f"{name!r} is not a plain file name")
    return name
