"""Jobs that use pilots and pulses but no design: estimating channels, and calibrating."""

from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from hil._errors import BadInput, NodeFailure
from hil._loop.calibration import array_gains
from hil._loop.coordinator import draw_radar
from hil._loop.experiment import Inputs, check_cycles, started
from hil._loop.journal import Journal
from hil._loop.testbed import Sounding
from hil._loop.watcher import Watcher
from hil._loop.waveform import WaveformTestbed
from hil._nodes.fusion import target_response
from hil._records import calibrations
from hil._scenario.schema import Scenario, Target
from hil._types import Complex


def sound(
    scenario: Scenario, cycles: int = 1, watcher: Watcher | None = None
) -> tuple[list[Sounding], list[str]]:
    """Sound `cycles` times, `burst.pause_s` apart. Returns the soundings and any warnings."""
    check_cycles(cycles)
    soundings = []
    with started(Inputs.read(scenario, calibrated=False), Journal(), watcher or Watcher()) as parts:
        parts.testbed.prepare(None)
        for cycle in range(cycles):
            if cycle:
                parts.testbed.wait(scenario.burst.pause_s)
            parts.watcher.stage("sounding" if cycles == 1 else f"sounding {cycle + 1} of {cycles}")
            soundings.append(parts.testbed.sound(cycle))
        return soundings, parts.warnings.texts()


def as_arrays(soundings: list[Sounding]) -> dict[str, Any]:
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
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file, and calibrations go in a folder")
    scenario = replace(scenario, targets=(Target(angle_deg=angle_deg),))
    S = draw_radar(scenario).S
    with started(Inputs.read(scenario, calibrated=False), Journal(), watcher, boot=1) as parts:
        testbed = parts.testbed
        assert isinstance(testbed, WaveformTestbed)
        testbed.prepare(S)
        if not testbed.has_background:
            raise NodeFailure(
                "radar: a calibration needs the background without the reflector. Run it in a "
                "terminal, with radio.background = true"
            )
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
