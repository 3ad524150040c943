"""Writing a run folder. At every moment, what is in it is whole and its status is true."""

import contextlib
import itertools
import os
import platform
from collections.abc import Mapping
from datetime import datetime
from importlib import metadata
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hil import _results
from hil._errors import BadInput
from hil._formats.arrays import write_arrays
from hil._formats.atomic import unwritable, write_bytes, write_text
from hil._formats.sigmf_pair import DATA, write_meta, write_pair
from hil._records import layout
from hil._records.spool import Spool, interleaved
from hil._results import Cycle, Result
from hil._scenario.printing import derived, to_toml
from hil._scenario.schema import Scenario
from hil._types import Counts

_LIBRARIES = ("radcom-hil", "numpy", "scipy", "pyzmq", "msgspec", "pyadi-iio", "pylibiio")


class RunWriter:
    """Writes a run folder at `path`, which must be new or empty, or with None under ./runs."""

    def __init__(self, path: Path | None, scenario: Scenario) -> None:
        now = datetime.now().astimezone()
        self.path = _fresh_folder(now) if path is None else _given_folder(Path(path))
        self._scenario = scenario
        self._manifest = layout.Manifest(
            started=now.isoformat(timespec="seconds"),
            versions=_versions(),
            derived=derived(scenario),
        )
        try:
            self._write_json(layout.MANIFEST, self._manifest)
            write_text(self.path / layout.SCENARIO, to_toml(scenario))
        except BadInput:
            (self.path / layout.MANIFEST).unlink(missing_ok=True)  # The folder is free again.
            raise

    def capture(
        self, label: str, counts: Counts, *, role: str, rx_gain_db: float, description: str
    ) -> None:
        """Keep converter counts, int16 (channels, samples, 2), as a SigMF recording."""
        if counts.dtype != np.int16 or counts.ndim != 3 or counts.shape[2] != 2:
            raise ValueError(f"counts must be int16 (channels, samples, 2), got {counts.shape}")
        stem, about = self._capture_place(label, role, rx_gain_db, description)
        write_pair(stem, interleaved(counts), *about)

    def capture_span(
        self,
        label: str,
        spool: Spool,
        span: tuple[int, int],
        *,
        role: str,
        rx_gain_db: float,
        description: str,
    ) -> None:
        """Save some of the samples of a stream as a capture."""
        stem, about = self._capture_place(label, role, rx_gain_db, description)
        about[-1]["core:sha512"] = spool.copy(*span, f"{stem}{DATA}")
        write_meta(stem, spool.channels, *about)

    def _capture_place(
        self, label: str, role: str, rx_gain_db: float, description: str
    ) -> tuple[Path, tuple[str, float, float, dict[str, object]]]:
        stem, radio = layout.capture_stem(self.path, label), self._scenario.radio
        _make_folder(stem.parent)
        fields: dict[str, object] = {
            "core:description": description,
            "core:hw": f"{radio.model} radio, {radio.backend} backend",
            "radcom:role": role,
            "radcom:rx_gain_db": float(rx_gain_db),
        }
        return stem, ("ci16_le", round(radio.sample_rate_hz), radio.carrier_hz, fields)

    def put(self, name: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Keep named arrays and scalars, such as the estimates or one design."""
        path = layout.arrays_file(self.path, name)
        _make_folder(path.parent)
        write_arrays(path, arrays)

    def cycle(self, cycle: Cycle) -> None:
        """Append one line to cycles.jsonl."""
        path = self.path / layout.CYCLES
        line = _ENCODER.encode({"format": _results.FORMAT, **msgspec.structs.asdict(cycle)}) + b"\n"
        size = path.stat().st_size if path.exists() else 0
        try:
            with open(path, "ab") as file:
                file.write(line)
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(path, size)
            raise unwritable(path, error) from None

    def result(self, result: Result) -> None:
        """Write result.json, or replace it with a fuller one."""
        self._write_json(layout.RESULT, result)

    def finish(self) -> None:
        self._manifest.status, self._manifest.reason = "complete", None
        self._write_json(layout.MANIFEST, self._manifest)

    def fail(self, reason: str) -> None:
        """Note why the run is incomplete, if the disk allows. It says "incomplete" either way."""
        self._manifest.status = "incomplete"
        self._manifest.reason = reason.encode(errors="replace").decode()
        with contextlib.suppress(BadInput):
            self._write_json(layout.MANIFEST, self._manifest)

    def _write_json(self, name: str, document: msgspec.Struct) -> None:
        write_bytes(self.path / name, msgspec.json.format(_ENCODER.encode(document)) + b"\n")


def as_builtin(value: object) -> object:
    """A NumPy number or array as Python's, for msgspec's `enc_hook`."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} cannot be written as JSON")


_ENCODER = msgspec.json.Encoder(enc_hook=as_builtin)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def _claim(path: Path) -> bool:
    """Take an empty folder. Of any number of runs that find it, one can create the manifest."""
    if os.path.lexists(path) and not os.path.isdir(path):
        return False
    _make_folder(path)
    try:
        if any(path.iterdir()):
            return False
        (path / layout.MANIFEST).touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError as error:
        raise unwritable(path, error) from None
    return True


def _given_folder(path: Path) -> Path:
    if not _claim(path):
        raise BadInput(
            f"{path}: already exists and is not an empty folder. A run never overwrites; "
            "choose another --out"
        )
    return path


def _fresh_folder(now: datetime) -> Path:
    stamp = now.strftime("%Y%m%d-%H%M%S")
    names = itertools.chain([stamp], (f"{stamp}-{k}" for k in itertools.count(2)))
    return next(Path("runs", name) for name in names if _claim(Path("runs", name)))
