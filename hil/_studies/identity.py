"""What makes two sweeps the same one: all that decides their results, bar the number of trials."""

import contextlib
import hashlib
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import msgspec
import numpy as np

from hil._records.inputs import Inputs
from hil._records.own.code import Record
from hil._scenario.keys import PATH_KEYS
from hil._scenario.schema import Scenario, Target
from hil._studies.axes import Label
from hil._studies.grid import Grid

FORMAT = 1
_TARGET_KEYS = ("angle_deg", "reflection", "speed_deg_s")
"""These count even at their defaults, as they do in every stored sweep."""


class Identity(msgspec.Struct, kw_only=True):
    """What sweep.json holds: all that tells one sweep from another.

    `scenario` is the first point's, and the digests cover every point.
    Files, the user's code among them, count by what they hold and not by their paths, so a
    study may be moved. Keys at their defaults do not count, so a sweep still resumes in a release
    that has more keys. `helpers` has the hashes of the user's files in other folders. Releases up
    to 0.2 did not record it, and hashed functions from Python in another way.
    """

    format: int = FORMAT
    version: str
    vary: list[tuple[str, list[Label]]]
    methods: list[str]
    scenario: dict[str, Any]
    scenarios_sha256: str
    files_sha256: str
    code: Record = msgspec.field(default_factory=Record)
    helpers: dict[str, dict[str, str]] | None = None
    send_sha256: str | None = None

    def digest(self) -> str:
        parts = [self.vary, self.methods, self.scenarios_sha256, self.files_sha256]
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()


def version() -> str:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version("radcom-hil")
    return "unknown"


def identify(grid: Grid, code: Record | None = None) -> Identity:
    code = code or grid.own.record()
    scenarios, files = hashlib.sha256(), hashlib.sha256()
    digests: dict[int, bytes] = {}
    defaults = _settings(Scenario())
    for point in grid.points:
        changed = {k: v for k, v in _settings(point.scenario).items() if v != defaults[k]}
        scenarios.update(msgspec.json.encode(changed, order="sorted"))
        if id(point.inputs.given) not in digests:
            digests[id(point.inputs.given)] = _files_digest(point.inputs)
        files.update(digests[id(point.inputs.given)])
    for function in _hashes(code):
        files.update(msgspec.json.encode(function))
    sent = grid.points[0].send
    send_sha256 = hashlib.sha256(sent.content).hexdigest() if sent else None
    files.update((send_sha256 or "").encode())
    return Identity(
        version=version(),
        vary=[(key, grid.values(axis)) for axis, key in enumerate(grid.keys)],
        methods=list(max(grid.points, key=lambda point: len(point.methods)).methods),
        scenario=_settings(grid.points[0].scenario),
        scenarios_sha256=scenarios.hexdigest(),
        files_sha256=files.hexdigest(),
        code=code,
        helpers={f.name: found for f in grid.own.functions() if (found := f.helpers())},
        send_sha256=send_sha256,
    )


def as_begun(old: Identity, grid: Grid) -> tuple[Identity, list[str]]:
    """The grid's identity to compare with `old`, and the functions of which that cannot tell."""
    new = identify(grid)
    if old.helpers is not None:
        return new, []
    stored = {code.name: code for code in old.code.functions()}
    given = [f.name for f in grid.own.functions() if f.from_python and f.name in stored]

    def as_stored(code: Any) -> Any:
        return stored[code.name] if code and code.name in given else code

    methods, fusion = [*map(as_stored, new.code.methods)], as_stored(new.code.fusion)
    code = Record(methods=methods, fusion=fusion, waveforms=new.code.waveforms)
    return identify(grid, code), [*given, *(new.helpers or ())]


def difference(old: Identity, new: Identity) -> str | None:
    """The first thing that has changed, in words."""
    if old.vary != new.vary:
        was = " ".join(f"--vary {key}={','.join(map(str, values))}" for key, values in old.vary)
        return f"its grid was {was[:300] or 'a single point'}"
    stored = _settings(Scenario()) | old.scenario
    for key, value in new.scenario.items():
        before, now = (msgspec.json.encode(each).decode() for each in (stored[key], value))
        if before != now:
            return f"{key} was {before} and is now {now}".replace(" null", " unset")
    if old.methods != new.methods:
        return f"its methods were {', '.join(old.methods)}"
    if _completion(old) != _completion(new):
        return f"its completion was {_completion(old)}"
    if _waveforms(old) != _waveforms(new):
        return f"its waveforms were {_waveforms(old)}"
    for role, name, sha256 in _hashes(new.code):
        if (role, name, sha256) not in _hashes(old.code):
            return f"the code of {name} has changed"
    for name in sorted({*old.helpers, *(new.helpers or ())}) if old.helpers is not None else ():
        was_then, is_now = ((each.helpers or {}).get(name, {}).items() for each in (old, new))
        if changed := sorted({module for module, _ in was_then ^ is_now}):
            return f"the code of {name} has changed, in {', '.join(changed)}"
    if old.send_sha256 != new.send_sha256:
        return f"it sent {'no' if old.send_sha256 is None else 'a different'} file"
    if old.files_sha256 != new.files_sha256:
        return "its channel file or its calibrations have changed, or its file of waveforms"
    return "its scenario has changed" if old.scenarios_sha256 != new.scenarios_sha256 else None


def _completion(sweep: Identity) -> str:
    return sweep.code.fusion.name if sweep.code.fusion else "that of fusion.method"


def _waveforms(sweep: Identity) -> str:
    return f"those of {sweep.code.waveforms.name}" if sweep.code.waveforms else "from no function"


def _hashes(code: Record) -> list[tuple[bool | str, str, str]]:
    """Where the code lies does not count."""
    return [
        ("waveforms" if each is code.waveforms else each is code.fusion, each.name, each.sha256)
        for each in code.functions()
    ]


def _settings(scenario: Scenario) -> dict[str, Any]:
    table = msgspec.to_builtins(scenario)
    unset = msgspec.to_builtins(Target(angle_deg=0.0))
    table["targets"] = [
        {key: value for key, value in target.items() if key in _TARGET_KEYS or value != unset[key]}
        for target in table["targets"]
    ]
    pairs = _flat(table, "")
    return {key: value for key, value in pairs if key not in PATH_KEYS}


def _flat(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _files_digest(inputs: Inputs) -> bytes:
    digest = hashlib.sha256(msgspec.json.encode(inputs.saved or []))
    files = inputs.given if inputs.S is None else inputs.given | {"S": inputs.S}
    for name, series in sorted(files.items()):
        digest.update(f"{name}{series.shape}".encode())
        digest.update(np.ascontiguousarray(series, "<c16").tobytes())
    return digest.digest()
