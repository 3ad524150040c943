"""What makes two sweeps the same one: all that decides their results, bar the number of trials."""

import contextlib
import hashlib
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import msgspec
import numpy as np

from hil._records.inputs import Inputs
from hil._scenario.keys import PATH_KEYS
from hil._scenario.schema import Scenario
from hil._studies.axes import Label
from hil._studies.grid import Grid

FORMAT = 1


class Identity(msgspec.Struct, kw_only=True):
    """sweep.json. `scenario` is the first point's, and the two digests cover every point.

    Files count by what they hold and not by their paths, so a study may be moved. Keys at
    their defaults do not count, so a sweep still resumes in a release that has more keys.
    """

    format: int = FORMAT
    version: str
    vary: list[tuple[str, list[Label]]]
    methods: list[str]
    scenario: dict[str, Any]
    scenarios_sha256: str
    files_sha256: str

    def digest(self) -> str:
        parts = [self.vary, self.methods, self.scenarios_sha256, self.files_sha256]
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()


def version() -> str:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version("radcom-hil")
    return "unknown"


def identify(grid: Grid) -> Identity:
    scenarios, files = hashlib.sha256(), hashlib.sha256()
    digests: dict[int, bytes] = {}
    defaults = _settings(Scenario())
    for point in grid.points:
        changed = {k: v for k, v in _settings(point.scenario).items() if v != defaults[k]}
        scenarios.update(msgspec.json.encode(changed, order="sorted"))
        if id(point.inputs.given) not in digests:
            digests[id(point.inputs.given)] = _files_digest(point.inputs)
        files.update(digests[id(point.inputs.given)])
    return Identity(
        version=version(),
        vary=[(key, grid.values(axis)) for axis, key in enumerate(grid.keys)],
        methods=list(max(grid.points, key=lambda point: len(point.methods)).methods),
        scenario=_settings(grid.points[0].scenario),
        scenarios_sha256=scenarios.hexdigest(),
        files_sha256=files.hexdigest(),
    )


def difference(old: Identity, new: Identity) -> str | None:
    """The first thing that has changed, in words."""
    if old.vary != new.vary:
        was = " ".join(f"--vary {key}={','.join(map(str, values))}" for key, values in old.vary)
        return f"its grid was {was[:300] or 'a single point'}"
    for key in old.scenario:
        before, now = (msgspec.json.encode(each.scenario.get(key)).decode() for each in (old, new))
        if before != now:
            return f"{key} was {before} and is now {now}".replace(" null", " unset")
    if old.methods != new.methods:
        return f"its methods were {', '.join(old.methods)}"
    if old.files_sha256 != new.files_sha256:
        return "its channel file or its calibrations have changed"
    return "its scenario has changed" if old.scenarios_sha256 != new.scenarios_sha256 else None


def _settings(scenario: Scenario) -> dict[str, Any]:
    pairs = _flat(msgspec.to_builtins(scenario), "")
    return {key: value for key, value in pairs if key not in PATH_KEYS}


def _flat(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _files_digest(inputs: Inputs) -> bytes:
    digest = hashlib.sha256(msgspec.json.encode(inputs.saved or []))
    for name, series in sorted(inputs.given.items()):
        digest.update(f"{name}{series.shape}".encode())
        digest.update(np.ascontiguousarray(series, "<c16").tobytes())
    return digest.digest()
