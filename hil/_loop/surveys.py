"""Jobs that use pilots and pulses but no design: estimating channels, and calibrating."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from hil._errors import BadInput
from hil._loop.calibration import array_gains
from hil._loop.coordinator import draw_radar
from hil._loop.experiment import Inputs, check_cycles, started
from hil._loop.journal import Journal
from hil._loop.offline import estimate_offline
from hil._loop.testbed import Sounding
from hil._loop.watcher import Watcher
from hil._loop.waveform import WaveformTestbed
from hil._nodes.fusion import target_response
from hil._records import calibrations
from hil._records.arrays import check_writable, write_arrays
from hil._scenario.schema import Scenario, Target
from hil._types import Complex


@dataclass(frozen=True)
class Survey:
    """`arrays` is what `hil estimate` writes. `last` is None for recordings."""

    arrays: dict[str, Any]
    warnings: list[str]
    last: Sounding | None = None


def estimate(
    scenario: Scenario,
    cycles: int,
    captures: Mapping[str, str | os.PathLike[str]] | None,
    out: Path | None,
    watcher: Watcher,
) -> Survey:
    """Sound `cycles` times, `burst.pause_s` apart, or else read recordings of the pilots.

    If it is stopped or fails, `out` still gets the soundings that were finished.
    """
    check_cycles(cycles)
    if out is not None:
        check_writable(out)
    if captures and cycles != 1:
        raise BadInput("a recording gives one estimate, so cycles must be 1")
    soundings: list[Sounding] = []
    try:
        if captures:
            survey = Survey(estimate_offline(scenario, captures), [])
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
    with started(Inputs.read(scenario, calibrated=False), Journal(), watcher, True) as parts:
        parts.testbed.prepare(None)
        for cycle in range(cycles):
            if cycle:
                parts.testbed.wait(scenario.burst.pause_s)
            watcher.stage("sounding")
            found.append(parts.testbed.sound(cycle))
            watcher.advance()
    return parts.warnings.texts()


def _as_arrays(soundings: list[Sounding]) -> dict[str, Any]:
    """The estimates by name. Several soundings gain a leading axis of time, and `time_s`."""
    rows = [asdict(sounding.estimates) for sounding in soundings]
    if len(rows) == 1:
        return rows[0]
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    times = np.array([sounding.time_s for sounding in soundings])
    return series | {"time_s": times - times[0]}


def calibrate(
    scenario: Scenario, angle_deg: float | None, folder: Path | None, watcher: Watcher
) -> tuple[calibrations.Calibration, Path, list[str]]:
    """Measure the oscillators, and the array against one reflector at a known angle.

    A simulated room gets that reflector in place of its targets, and the simulated radios a power
    cycle of their own, so that a later run meets new phases as it would on the bench.
    """
    radio = scenario.radio
    if radio.backend == "model":
        raise BadInput("the model backend has no radios to calibrate")
    if angle_deg is None and radio.backend == "iio":
        raise BadInput("give the reflector's angle from broadside with --angle")
    angle_deg = angle_deg or 0.0
    if not -80 <= angle_deg <= 80:
        raise BadInput(f"--angle must lie between -80 and 80 degrees; got {angle_deg:g}")
    folder = folder or Path(radio.calibration)
    if not radio.background:
        raise BadInput(
            "a calibration subtracts the scene without the reflector: set radio.background = true"
        )
    if radio.backend == "iio" and not watcher.has_operator():
        raise BadInput("a calibration asks you to move the reflector, so run it in a terminal")
    calibrations.check_folder(folder)
    scenario = replace(scenario, targets=(Target(angle_deg=angle_deg),))
    S = draw_radar(scenario).S
    with started(
        Inputs.read(scenario, calibrated=False), Journal(), watcher, True, boot=1
    ) as parts:
        testbed = parts.testbed
        assert isinstance(testbed, WaveformTestbed)
        testbed.prepare(S)
        if not testbed.has_background:
            raise BadInput("the scene was not cleared, so nothing was calibrated")
        watcher.stage("sounding")
        offsets_ppm = testbed.sound(0).offsets_ppm
        watcher.stage("listening to the reflector")
        reference = testbed.listen_alone()
    error_var = reference.error_var / (scenario.path_gain**2 * scenario.radar_power)
    gains = array_gains(target_response(scenario, reference.matrix, S), error_var, angle_deg)
    calibration = calibrations.Calibration(
        serials=testbed.serials,
        carrier_hz=round(radio.carrier_hz),
        tx_gain_db=testbed.gains.radar_tx,
        rx_gain_db=testbed.gains.radar_rx,
        angle_deg=angle_deg,
        rx=_pairs(gains.rx),
        tx=_pairs(gains.tx),
        offsets_ppm=offsets_ppm,
    )
    return calibration, calibrations.save(calibration, folder), parts.warnings.texts()


def _pairs(values: Complex) -> list[tuple[float, float]]:
    return [(float(value.real), float(value.imag)) for value in values]
