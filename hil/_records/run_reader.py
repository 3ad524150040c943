"""Reading a run folder, finished or not. Nothing here writes."""

import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hil import _results
from hil._errors import BadInput
from hil._formats.arrays import read_arrays
from hil._formats.budget import Arrays
from hil._formats.files import check_version, open_input
from hil._formats.sigmf_pair import META, read_counts
from hil._records import layout
from hil._results import Cycle, MethodResult, Result
from hil._scenario.document import read_document
from hil._scenario.draft import Draft, Source
from hil._scenario.keys import leaves
from hil._scenario.printing import derived
from hil._scenario.schema import Scenario
from hil._types import Counts

MAX_JSON_BYTES = 2**24

_Record = TypeVar("_Record", layout.Manifest, Result, Cycle)
_FIGURES = [field.name for field in msgspec.structs.fields(MethodResult) if field.type is float]


class RunReader:
    """Reads a run folder. `complete` says whether the run finished, and `reason` why not."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        manifest = self._manifest()
        self.complete = manifest.status == "complete"
        self.reason, self.format = manifest.reason, manifest.format
        self.scenario = _recorded_scenario(self.path / layout.SCENARIO, manifest.derived)

    def result(self) -> Result | None:
        path = self.path / layout.RESULT
        return _decode(_read(path), Result, path, _results.FORMAT) if path.exists() else None

    def has(self, name: str) -> bool:
        return layout.arrays_file(self.path, name).is_file()

    def get(self, name: str) -> Arrays:
        """What `RunWriter.put` kept, in the same types. A scalar is an array with no axes."""
        return read_arrays(layout.arrays_file(self.path, name), widen=False)

    def captures(self) -> list[str]:
        """Every label."""
        found = layout.capture_stem(self.path, "any").parent.glob(f"*{META}")
        return sorted(path.name.removesuffix(META) for path in found)

    def has_capture(self, label: str) -> bool:
        return os.path.isfile(f"{layout.capture_stem(self.path, label)}{META}")

    def capture(self, label: str) -> Counts:
        if not self.has_capture(label):
            why = "" if self.complete else ": the run is incomplete"
            why = why if self.scenario.record else ": the run had record = false"
            raise BadInput(f"{self.path}: there is no capture {label}{why}")
        return read_counts(layout.capture_stem(self.path, label))

    def _manifest(self) -> layout.Manifest:
        path = self.path / layout.MANIFEST
        if not os.path.exists(self.path):
            raise BadInput(f"{self.path}: no such folder")
        if not os.path.exists(path):
            raise BadInput(f"{self.path}: not a run folder: it has no {layout.MANIFEST}")
        data = _read(path)
        manifest = _decode(data or b"{}", layout.Manifest, path, layout.FORMAT)
        if manifest.status != "complete" and not (self.path / layout.SCENARIO).exists():
            raise BadInput(
                f"{self.path}: the run is incomplete: it stopped before it kept anything"
            )
        return manifest


def read_cycles(path: str | os.PathLike[str]) -> Iterator[Cycle]:
    """Each whole line of a run folder's cycles.jsonl, or of that file itself."""
    path = Path(path)
    if path.is_dir():
        path /= layout.CYCLES
        if not path.exists():
            return
    with open_input(path, 2**62, "a list of cycles") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_JSON_BYTES), b""), 1):
            if not line.endswith(b"\n") and len(line) < MAX_JSON_BYTES:
                return
            if line.strip():
                yield _decode(line, Cycle, Path(f"{path}, line {number}"), _results.FORMAT)


def _read(path: Path) -> bytes:
    with open_input(path, MAX_JSON_BYTES, "a run's JSON file") as file:
        return file.read()


def _decode(data: bytes, kind: type[_Record], path: Path, known: int) -> _Record:
    try:
        document = json.loads(data)
        check_version(path, document.get("format"), known)
        # JSON has no NaN: it was written as null.
        for figures in document.get("methods", {}).values():
            figures.update({name: math.nan for name in _FIGURES if figures.get(name, 0) is None})
        for name in ("channel_nmse_db", "offsets_ppm", "gains_db"):
            table = document.get(name) or {}
            table.update({key: math.nan for key, value in table.items() if value is None})
        return msgspec.convert(document, kind)
    except BadInput:
        raise
    except (ValueError, AttributeError, RecursionError, msgspec.ValidationError) as error:
        raise BadInput(f"{path}: the file is damaged ({error})") from None


def _recorded_scenario(path: Path, used: dict[str, Any]) -> Scenario:
    """The scenario as it ran. Where a derived value would come out otherwise today, it is set."""
    document = read_document(path)
    draft = Draft()
    unset = {name: None for name, key in leaves() if key.optional and ".N." not in name}
    draft.update(unset, Source())
    draft.update(document.table, Source(str(path), None, document.lines))
    today = derived(draft.build())
    changed = {name: value for name, value in used.items() if today.get(name) != value}
    draft.update(changed, Source(str(path.with_name(layout.MANIFEST))))
    return draft.build()
