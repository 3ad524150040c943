"""The job of `hil.load`: a run's folder as Python objects. Nothing in it is ever imported."""

import json
from collections.abc import Iterable, Iterator, Mapping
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
from hil._records.run_writer import as_builtin
from hil._records.walks import TRUE_WALKS, Walks, repeated
from hil._reports.drawing.setting import Setting
from hil._results import Track
from hil._scenario.values import shown


class _Captures(Mapping[str, NDArray[np.complex64]]):
    """A run's captures by their labels. Each is read when it is asked for."""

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
    """A run's folder, opened. `hil.load` describes it."""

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
    series: dict[str, dict[str, Any]] = field(repr=False)
    true_tracks: list[dict[str, list[float]]] | None = field(repr=False)


def load_run(folder: Path, cycle: int | None) -> Run:
    reader = RunReader(folder)
    recorded, streamed = _cycles_with(reader, "estimates"), _cycles_with(reader, "series-*")
    known = sorted(recorded | streamed)
    if cycle is None:
        cycle, latest = max(recorded, default=0), max(streamed, default=0)
    elif isinstance(cycle, bool) or not isinstance(cycle, Integral) or cycle not in known:
        held = f"cycles {known[0]} to {known[-1]}" if known else "no cycle"
        raise BadInput(f"cycle {shown(cycle)}: {folder} has the arrays of {held}")
    else:
        latest = cycle
    result = as_json(reader.result())
    order = list((result or {}).get("methods", ()))
    series = _by_method(reader, entry_name(latest, "series-"), order)
    code = as_json(read_record(folder))
    return Run(
        path=folder,
        complete=reader.complete,
        scenario=as_json(reader.scenario),
        result=result,
        cycles=[as_json(each) for each in read_cycles(folder)],
        radar=_entry(reader, "radar") | _entry(reader, entry_name(cycle, "waveforms")),
        estimates=_entry(reader, entry_name(cycle, "estimates")),
        designs=_by_method(reader, entry_name(cycle, "design-"), order),
        captures=_Captures(reader),
        series={name: {k: v for k, v in s.items() if k != "start_s"} for name, s in series.items()},
        true_tracks=_true_tracks(reader, series.values()),
        code={"methods": code["methods"], "fusion": code["fusion"]}
        | ({"waveforms": code["waveforms"]} if code["waveforms"] else {}),
    )


def as_json(value: object) -> Any:
    """A value as it would be read back from a JSON file."""
    return json.loads(msgspec.json.encode(value, enc_hook=as_builtin))


def _entry(reader: RunReader, name: str) -> dict[str, Any]:
    arrays = reader.get(name) if reader.has(name) else {}
    return {key: array if array.ndim else array.item() for key, array in arrays.items()}


def _names(reader: RunReader, pattern: str) -> list[str]:
    arrays = layout.arrays_file(reader.path, "any").parent
    return sorted(path.stem for path in arrays.glob(f"{pattern}.npz"))


def _cycles_with(reader: RunReader, pattern: str) -> set[int]:
    names = _names(reader, f"cycle*-{pattern}")
    numbers = (name.removeprefix("cycle").partition("-")[0] for name in names)
    return {int(number) for number in numbers if number.isdecimal()}


def _by_method(reader: RunReader, prefix: str, order: list[str]) -> dict[str, dict[str, Any]]:
    found = [name.removeprefix(prefix) for name in _names(reader, f"{prefix}*")]
    methods = dict.fromkeys([name for name in order if name in found] + found)
    return {name: _entry(reader, prefix + name) for name in methods}


def _true_tracks(
    reader: RunReader, bursts: Iterable[dict[str, Any]]
) -> list[dict[str, list[float]]] | None:
    """The simulated movers, over the bursts' times. None where the folder does not know them."""
    scenario = reader.scenario
    walked = scenario.room.file is not None or any(target.path_m for target in scenario.targets)
    if scenario.radio.backend in ("model", "iio") or (walked and not reader.has(TRUE_WALKS)):
        return None
    try:
        spans = [each["start_s"] + np.array([0, each["time_s"].max(initial=0)]) for each in bursts]
        stored = _entry(reader, TRUE_WALKS)
        walks = Walks(*map(stored.__getitem__, Walks.__struct_fields__)).tracks() if stored else []
    except KeyError as error:
        raise BadInput(f"{reader.path}: a series or the true walks lack {error}") from None
    times_s = np.ravel(spans or [0, scenario.burst.seconds])
    ends_s = [float(times_s.min()), float(times_s.max())]
    tracks = [repeated(walk, *ends_s) for walk in walks]
    far = Setting.of(scenario).true_targets
    tracks += [Track(ends_s, [speed] * 2, [angle] * 2) for speed, angle in far if speed]
    return list(map(msgspec.structs.asdict, tracks))
