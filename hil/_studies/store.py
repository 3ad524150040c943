"""A sweep's folder: which sweep it holds, and each trial as soon as it is done."""

import contextlib
import csv
import fcntl
import io
import json
import os
import time
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from hil._errors import BadInput
from hil._formats.atomic import atomic_file, unwritable
from hil._formats.documents import decode_document, write_document
from hil._results import MethodResult
from hil._studies import identity
from hil._studies.grid import Grid
from hil._studies.summary import FLOORS, at_floor
from hil._studies.trial import FORMAT, TRIAL_FORMAT, Trial

MANIFEST = "sweep.json"
TRIALS = "trials.jsonl"
MAX_TRIALS = 10**7
"""At all the points together."""

RESULTS = "results.csv"
_FIGURES = MethodResult.__struct_fields__
_FIRST_FIGURES = _FIGURES.index("eip_all_pulses")
_LINKS = ("H", "G1", "G2")
_MISSING = -1
_SYNC_EVERY_S = 2.0
_DECODER = msgspec.json.Decoder(Trial)


class Store:
    """A sweep's open folder, locked until it is closed or this process ends in any way.

    trials.jsonl is in the order in which trials finished. All that stays in memory is where each
    line starts.
    """

    def __init__(self, folder: Path, grid: Grid) -> None:
        self.folder, self.grid = folder, grid
        self.warnings: list[str] = []
        self._starts = array("q")
        self._size, self._synced_at = 0, time.monotonic()
        self._file = _open_trials(folder)
        try:
            self._lock()
            self._claim()
            self._scan()
        except BaseException:
            self.close()
            raise

    def has(self, point: int, trial: int) -> bool:
        place = self._place(point, trial)
        return place < len(self._starts) and self._starts[place] != _MISSING

    def add(self, trial: Trial) -> None:
        line = msgspec.json.encode(trial) + b"\n"
        try:
            written = 0
            while written < len(line):
                written += os.write(self._file, line[written:])
            if time.monotonic() > self._synced_at + _SYNC_EVERY_S:
                os.fsync(self._file)
                self._synced_at = time.monotonic()
        except OSError as error:
            raise unwritable(self.folder / TRIALS, error) from None
        self._note(trial, self._size)
        self._size += len(line)

    def in_order(self, trials: int) -> Iterator[Trial]:
        """The first `trials` trials of each point, one at a time."""
        with open(self.folder / TRIALS, "rb") as file:
            for point in range(len(self.grid.points)):
                for trial in range(trials):
                    file.seek(self._starts[self._place(point, trial)])
                    yield _DECODER.decode(file.readline())

    def close(self) -> None:
        os.close(self._file)

    def _place(self, point: int, trial: int) -> int:
        return trial * len(self.grid.points) + point

    def _note(self, trial: Trial, start: int) -> None:
        place = self._place(trial.point, trial.trial)
        self._starts.extend(array("q", [_MISSING]) * (place + 1 - len(self._starts)))
        self._starts[place] = start

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(
                f"{self.folder}: another sweep is running in this folder; "
                "wait for it, or choose another --out"
            ) from None
        except OSError:
            self.warnings.append(
                "This file system has no locks, so nothing keeps a second sweep out of the folder."
            )

    def _claim(self) -> None:
        path, new = self.folder / MANIFEST, identity.identify(self.grid)
        old, begun = _read_identity(path) if path.exists() else None, os.fstat(self._file).st_size
        # Code that failed in its first trial may be mended, since there is nothing to mix with.
        if not begun and (old is None or (old.code, old.helpers or {}) != (new.code, new.helpers)):
            write_document(path, new)
            return
        if old is None:
            raise BadInput(f"{path} is missing, so the trials beside it cannot be resumed")
        comparable, unknown = identity.as_begun(old, self.grid)
        if change := identity.difference(old, comparable):
            raise BadInput(
                f"{self.folder} holds a different sweep: {change}. "
                "Choose another --out, or delete the folder"
            )
        if unknown:
            self.warnings.append(
                "This sweep was begun by a release that hashed code in another way, so whether "
                f"{', '.join(unknown)} has changed since is not known."
            )
            write_document(path, msgspec.structs.replace(new, version=old.version))
        if old.version != new.version:
            self.warnings.append(
                f"This sweep was begun by radcom-hil {old.version}, and this is {new.version}. "
                "Trials from the two may differ."
            )

    def _scan(self) -> None:
        """Find the lines that are whole. A last line that was cut short is removed."""
        damaged = 0
        with open(self.folder / TRIALS, "rb") as file:
            for line in file:
                if not line.endswith(b"\n"):
                    os.ftruncate(self._file, self._size)
                    break
                if (trial := self._understood(line)) is None:
                    damaged += 1
                elif not self._lost_to_turns(trial):
                    self._note(trial, self._size)
                self._size += len(line)
        if damaged:
            self.warnings.append(
                f"Damaged lines in {TRIALS}: {damaged}. Their trials were run again."
            )

    def _lost_to_turns(self, trial: Trial) -> bool:
        """Whether format 1 gave up on all methods for time-division's sake. It is run again."""
        others = len(self.grid.points[trial.point].methods) > 1
        return trial.format == 1 and others and "reach of time-division" in trial.reason

    def _understood(self, line: bytes) -> Trial | None:
        try:
            trial = _DECODER.decode(line)
        except (msgspec.MsgspecError, UnicodeError):
            return None
        points = self.grid.points
        if not 1 <= trial.format <= TRIAL_FORMAT or not 0 <= trial.point < len(points):
            return None
        if not 0 <= self._place(trial.point, trial.trial) < MAX_TRIALS:
            return None
        accounted = {*trial.methods, *trial.lost}
        if trial.status != "ok" and not accounted:
            return trial
        return trial if accounted == set(points[trial.point].methods) else None


def _open_trials(folder: Path) -> int:
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise BadInput(f"{folder}: exists and is not a folder; choose another --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
        if names and not names & {MANIFEST, TRIALS}:
            raise BadInput(f"{folder}: holds files but no sweep; choose a new or empty --out")
        return os.open(folder / TRIALS, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    except OSError as error:
        raise unwritable(folder, error) from None


def _read_identity(path: Path) -> identity.Identity:
    with contextlib.suppress(msgspec.MsgspecError, UnicodeError):
        return decode_document(path, path.read_bytes(), identity.Identity, identity.FORMAT)
    raise BadInput(f"{path} is damaged, so the sweep cannot be resumed; choose another --out")


def table_rows(store: Store, trials: int) -> Iterator[dict[str, Any]]:
    """One for each point, trial and method. Columns that format 1 began with keep their places."""
    grid = store.grid
    seed = "trial_seed" if "seed" in grid.keys else "seed"
    version = "results_format" if "format" in grid.keys else "format"
    for trial in store.in_order(trials):
        point = grid.points[trial.point]
        for method in point.methods:
            figures, (status, reason) = trial.methods.get(method, {}), trial.outcome(method)
            yield {
                **dict(zip(grid.keys, point.labels, strict=True)),
                "trial": trial.trial,
                "method": method,
                "status": status,
                **{name: figures.get(name) for name in _FIGURES[:_FIRST_FIGURES]},
                **{f"channel_nmse_db.{link}": trial.channel_nmse_db.get(link) for link in _LINKS},
                seed: trial.seed,
                "reason": reason,
                version: FORMAT,
                **{name: figures.get(name) for name in _FIGURES[_FIRST_FIGURES:]},
                **{f"{name}_at_floor": at_floor(figures, name) for name in FLOORS},
            }


def write_table(store: Store, trials: int) -> None:
    with (
        atomic_file(store.folder / RESULTS) as file,
        io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="") as text,
    ):
        table = csv.writer(text)
        for number, row in enumerate(table_rows(store, trials)):
            if not number:
                table.writerow(map(cell, row))
            table.writerow(map(cell, row.values()))


def cell(value: object) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return json.dumps(value)
    risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value
