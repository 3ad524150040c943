"""The job of `hil.load`: a run's folder as Python objects. Nothing in it is ever imported."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._loop.journal import entry_name
from hil._records import layout
from hil._records.own.code import read_record
from hil._records.run_reader import RunReader, read_cycles
from hil._scenario.values import shown


class _Captures(Mapping[str, NDArray[np.complex64]]):
    """Each is read when it is asked for."""

    def __init__(self, reader: RunReader) -> None:
        self._reader = reader
        self._labels = [label for label in reader.captures() if not label.startswith(".")]

    def __getitem__(self, label: str) -> NDArray[np.complex64]:
        if label not in self:
            raise KeyError(label)
        counts = np.ascontiguousarray(self._reader.capture(label), np.float32)
        return counts.view(np.complex64)[..., 0]

    def __contains__(self, label: object) -> bool:
        return label in self._labels

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return f"<captures: {', '.join(self._labels) or 'none'}>"


@dataclass(frozen=True, eq=False)
class Run:
    """`hil.load` describes it."""

    path: Path
    complete: bool
    scenario: dict[str, Any] = field(repr=False)
    result: dict[str, Any] | None = field(repr=False)
    cycles: list[dict[str, Any]] = field(repr=False)
    radar: dict[str, Any] = field(repr=False)
    estimates: dict[str, Any] = field(repr=False)
    designs: dict[str, dict[str, Any]] = field(repr=False)
    captures: Mapping[str, NDArray[np.complex64]] = field(repr=False)
    code: dict[str, Any] = field(repr=False)


def load_run(folder: Path, cycle: int | None) -> Run:
    reader = RunReader(folder)
    arrays = layout.arrays_file(folder, "any").parent
    recorded = sorted(
        int(number)
        for path in arrays.glob("cycle*-estimates.npz")
        if (number := path.name.removeprefix("cycle").partition("-")[0]).isdecimal()
    )
    if cycle is None:
        cycle = max(recorded, default=0)
    elif isinstance(cycle, bool) or not isinstance(cycle, Integral) or cycle not in recorded:
        held = f"cycles {recorded[0]} to {recorded[-1]}" if recorded else "no cycle"
        raise BadInput(f"cycle {shown(cycle)}: {folder} has the arrays of {held}")
    prefix = entry_name(cycle, "design-")
    found = sorted(path.stem.removeprefix(prefix) for path in arrays.glob(f"{prefix}*.npz"))
    result = as_json(reader.result())
    in_order = [name for name in (result or {}).get("methods", ()) if name in found]
    code = as_json(read_record(folder))
    return Run(
        path=folder,
        complete=reader.complete,
        scenario=as_json(reader.scenario),
        result=result,
        cycles=[as_json(each) for each in read_cycles(folder)],
        radar=_entry(reader, "radar") | _entry(reader, entry_name(cycle, "waveforms")),
        estimates=_entry(reader, entry_name(cycle, "estimates")),
        designs={name: _entry(reader, prefix + name) for name in dict.fromkeys(in_order + found)},
        captures=_Captures(reader),
        code={"methods": code["methods"], "fusion": code["fusion"]}
        | ({"waveforms": code["waveforms"]} if code["waveforms"] else {}),
    )


def as_json(value: object) -> Any:
    """As it would be read back from a JSON file."""
    return json.loads(msgspec.json.encode(value))


def _entry(reader: RunReader, name: str) -> dict[str, Any]:
    arrays = reader.get(name) if reader.has(name) else {}
    return {key: array if array.ndim else array.item() for key, array in arrays.items()}
