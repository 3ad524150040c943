"""The points of a sweep, each a checked scenario with its methods and the files that it names."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hil._errors import BadInput
from hil._modes.tracked.sending import check_streams
from hil._records.inputs import (
    EVERY_METHOD,
    Choices,
    Inputs,
    by_hand,
    chosen_methods,
    named,
    offered_methods,
)
from hil._records.own.code import Choice, OwnCode
from hil._scenario.keys import PATH_KEYS
from hil._scenario.load import load
from hil._scenario.schema import Scenario
from hil._scenario.values import shown
from hil._studies.axes import Axis, Label, label
from hil._studies.payload import Payload

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Point:
    """One scenario of a grid, with the varied keys' values, and any file to `send`."""

    labels: tuple[Label, ...]
    inputs: Inputs
    methods: tuple[str, ...]
    send: Payload | None = None

    @property
    def scenario(self) -> Scenario:
        return self.inputs.scenario


@dataclass(frozen=True)
class Grid:
    """Every combination of the keys' values. The last key changes fastest."""

    keys: tuple[str, ...]
    points: tuple[Point, ...]
    warnings: tuple[str, ...] = ()

    @property
    def own(self) -> OwnCode:
        return self.points[0].inputs.own

    @property
    def methods(self) -> list[str]:
        """The methods of any point, from least to most cooperation, and then the user's."""
        used = {method for point in self.points for method in point.methods}
        built_in = (method for method in EVERY_METHOD if method not in self.own.names)
        return [method for method in (*built_in, *self.own.names) if method in used]

    @property
    def has_vernier(self) -> bool:
        """Whether `eip_measured` covers only a few of the pulses at any point."""
        radios = (point.scenario.radio for point in self.points)
        return any(radio.sync == "free" and radio.backend != "model" for radio in radios)

    def values(self, axis: int) -> list[Label]:
        return list(dict.fromkeys(point.labels[axis] for point in self.points))


def build_grid(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, object],
    axes: Sequence[Axis],
    methods: Choices = None,
    fusion: Choice | None = None,
    waveforms: Choice | None = None,
    send: Path | None = None,
) -> Grid:
    """Load and check every point. A varied key wins over the same key in `overrides`."""
    count = math.prod(len(axis.values) for axis in axes)
    if count > MAX_POINTS:
        raise BadInput(f"--vary: the grid has {count} points, and the limit is {MAX_POINTS}")
    keys = tuple(axis.key for axis in axes)
    fixed = {key: value for key, value in overrides.items() if key not in keys}
    files = _SharedInputs()
    found: dict[Scenario, Point] = {}
    for values in itertools.product(*(axis.values for axis in axes)):
        varied = dict(zip(keys, values, strict=True))
        try:
            inputs = files.read(load(source, fixed | varied))
            if send is not None:
                check_streams(inputs.scenario)
        except BadInput as error:
            where = describe(keys, [label(value) for value in values])
            raise BadInput(f"{error} (at the point {where})" if keys else error) from None
        scenario = inputs.scenario
        labels = tuple(_label(scenario, key, value) for key, value in varied.items())
        if scenario in found:
            first, second = describe(keys, found[scenario].labels), describe(keys, labels)
            raise BadInput(f"--vary: {first} and {second} are the same scenario")
        found[scenario] = Point(labels, inputs, ())

    widest = max(found, key=lambda scenario: scenario.scheme)
    names, own = named(methods, fusion, waveforms)
    wanted = chosen_methods(widest, names, own, len({each.scheme for each in found}) > 1)
    points, payload = [], None if send is None else Payload.read(send)
    for scenario, point in found.items():
        offered = offered_methods(scenario.scheme)
        apply = [m for m in wanted if m in own.designs or own.aliases.get(m, m) in offered]
        chosen = chosen_methods(scenario, apply or wanted, own)
        points.append(Point(point.labels, replace(point.inputs, own=own), chosen, payload))
    (own.part(from_python=True) if all(map(by_hand, found)) else own).load()
    lost = [
        f"{key} is varied, so the one value that it was also given is not used."
        for key in keys
        if key in overrides
    ]
    return Grid(keys, tuple(points), tuple(lost))


def fixed_keys(
    overrides: Mapping[str, object] | None, backend: str | None, seed: int | None
) -> dict[str, object]:
    """`--set`, `--backend` and `--seed` together."""
    if not isinstance(overrides, Mapping | None):
        raise BadInput(f"overrides must map dotted keys to values, got {shown(overrides)}")
    given = {"radio.backend": backend, "seed": seed}
    return {**(overrides or {}), **{key: v for key, v in given.items() if v is not None}}


def describe(keys: Sequence[str], labels: Sequence[Label]) -> str:
    return ", ".join(f"{key}={value}" for key, value in zip(keys, labels, strict=True))


def _label(scenario: Scenario, key: str, typed: object) -> Label:
    """The value as typed, except that 2.4GHz or 1.0000000000000002 shows as the number in use."""
    if not isinstance(typed, str | float) or key in PATH_KEYS:
        return label(typed)
    used: object = scenario
    for name in key.split("."):
        used = used[int(name)] if isinstance(used, tuple) else getattr(used, name)
    return label(used) if isinstance(used, int | float) and used != typed else typed


class _SharedInputs:
    """A reader of inputs, through which points that read a file in the same way share one copy."""

    def __init__(self) -> None:
        self._read: dict[object, Inputs] = {}

    def read(self, scenario: Scenario) -> Inputs:
        radar, comm, radio = scenario.radar, scenario.comm, scenario.radio
        sizes = radar.tx, radar.rx, comm.tx, comm.rx
        band = radio.carrier_hz, radio.sample_rate_hz, radio.oversampling
        room = scenario.room.in_use, scenario.room.file and (scenario.room.file, band)
        pulse = radar.waveforms and (radar.waveforms, radar.symbols, radio.oversampling)
        key = scenario.channels, room, pulse, sizes, radio.backend, radio.calibration
        if key not in self._read:
            self._read[key] = Inputs.read(scenario)
        return replace(self._read[key], scenario=scenario)
