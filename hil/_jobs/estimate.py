"""The job of `hil estimate`: pilots, and no design."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from hil._errors import BadInput
from hil._formats.arrays import check_writable, write_arrays
from hil._jobs.offline import Captures, capture_paths, estimate_offline
from hil._jobs.run import check_cycles
from hil._jobs.start import started
from hil._loop.journal import Journal
from hil._loop.steps import Sounding
from hil._loop.watcher import Watcher
from hil._records.inputs import Inputs
from hil._scenario.schema import Scenario


@dataclass(frozen=True)
class Survey:
    """What `hil estimate` found. It writes `arrays`. `last` is None for recordings."""

    arrays: dict[str, Any]
    warnings: list[str]
    last: Sounding | None = None


def estimate(
    scenario: Scenario,
    cycles: int,
    captures: Captures | None,
    out: Path | None,
    watcher: Watcher,
    datatype: str | None = None,
) -> Survey:
    """Sound `cycles` times, `burst.pause_s` apart, or else read recordings of the pilots.

    `datatype` is the type of raw recordings, by its SigMF name.

    If it is stopped or fails, `out` still gets the soundings that were finished.
    """
    check_cycles(cycles)
    if out is not None:
        check_writable(out)
    if captures and cycles != 1:
        raise BadInput("a recording gives one estimate, so cycles must be 1")
    if datatype is not None and not captures:
        raise BadInput("--datatype describes a recording, and no --capture is given")
    recordings = [path for paths in capture_paths(captures or {}).values() for path in paths]
    if out is not None and out.exists() and any(p.exists() and out.samefile(p) for p in recordings):
        raise BadInput(f"{out}: this is one of the recordings, which would be lost; name another")
    soundings: list[Sounding] = []
    try:
        if captures:
            survey = Survey(*estimate_offline(scenario, captures, datatype))
        else:
            warnings = _sound(scenario, cycles, soundings, watcher)
            survey = Survey(_as_arrays(soundings), warnings, soundings[-1])
    except BaseException as error:
        if soundings and out is not None:
            write_arrays(out, _as_arrays(soundings))
            error.add_note(f"{out} holds the {len(soundings)} sounding(s) that were finished.")
        raise
    if out is not None:
        write_arrays(out, survey.arrays)
    return survey


def _sound(scenario: Scenario, cycles: int, found: list[Sounding], watcher: Watcher) -> list[str]:
    """Add each sounding to `found` as it is made. Returns the warnings."""
    with started(Inputs.read(scenario, calibrated=False), Journal(), watcher, True) as testbed:
        testbed.open()
        for cycle in range(cycles):
            if cycle:
                testbed.backend.wait(scenario.burst.pause_s)
            watcher.stage("sounding")
            found.append(testbed.sound(cycle))
            watcher.advance()
    return testbed.context.warnings.texts()


def estimates_of(sounding: Sounding) -> dict[str, Any]:
    """The estimates by name. A design's errors are noise's alone, and these hold all others too."""
    errors = {f"{n.lower()}_error_var": k.error_var + k.bias_var for n, k in sounding.links.items()}
    return structs.asdict(sounding.estimates) | errors


def _as_arrays(soundings: list[Sounding]) -> dict[str, Any]:
    """The estimates by name. Several soundings gain a leading axis of time, and `time_s`."""
    rows = list(map(estimates_of, soundings))
    if len(rows) == 1:
        return rows[0]
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    times = np.array([sounding.time_s for sounding in soundings])
    return series | {"time_s": times - times[0]}
