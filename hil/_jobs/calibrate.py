"""The job of `hil calibrate`."""

from pathlib import Path

from msgspec.structs import replace

from hil._errors import BadInput
from hil._jobs.start import started
from hil._loop.journal import Journal
from hil._loop.watcher import Watcher
from hil._records import calibrations
from hil._records.inputs import Inputs
from hil._scenario.schema import Scenario


def calibrate(
    scenario: Scenario,
    angle_deg: float | None,
    folder: Path | None,
    watcher: Watcher,
    moving: bool = False,
) -> tuple[calibrations.Calibration, Path, list[str]]:
    """Measure the oscillators, and the array against one reflector at a known angle.

    A still reflector is told from the room by a background, and a `moving` one by its Doppler
    shift. A simulated room gets that reflector in place of its targets, and the simulated radios a
    power cycle of their own, so that a later run meets new phases as it would on the bench.
    """
    radio = scenario.radio
    if radio.backend == "model":
        raise BadInput("the model backend has no radios to calibrate")
    if angle_deg is None and radio.real:
        raise BadInput("give the reflector's angle from broadside with --angle")
    angle_deg = angle_deg or 0.0
    if not -80 <= angle_deg <= 80:
        raise BadInput(f"--angle must lie between -80 and 80 degrees; got {angle_deg:g}")
    folder = folder or Path(radio.calibration)
    if moving:
        if radio.sync != "tracked":
            raise BadInput(
                '--moving needs a radar that streams: use pluto-room, or set radio.sync = "tracked"'
            )
    elif not radio.background:
        raise BadInput(
            "a calibration subtracts the scene without the reflector: set radio.background = true, "
            "or use --moving"
        )
    elif radio.real and not watcher.has_operator():
        raise BadInput(
            "a calibration asks you to move the reflector, so run it in a terminal, or use --moving"
        )
    calibrations.check_folder(folder)
    scenario = replace(scenario, radio=replace(radio, background=False))
    inputs = Inputs.read(scenario, calibrated=False)
    with started(inputs, Journal(), watcher, True, boot=1) as testbed:
        testbed.open()
        moving_s = scenario.burst.seconds if moving else None
        calibration = testbed.backend.calibrate(angle_deg, moving_s, not (moving and radio.real))
        if calibration is None:
            raise BadInput("the reflector was not placed, so nothing was calibrated")
        watcher.stage("sounding")
        calibration.offsets_ppm = testbed.sound(0).offsets_ppm
    return calibration, calibrations.save(calibration, folder), testbed.context.warnings.texts()
