"""Calibrating the radar's array on one reflector, for `hil calibrate` and at the start of a run."""

from pathlib import Path

from hil._errors import BadInput
from hil._loop.calibration import NoReflector, array_gains
from hil._loop.waveform import WaveformSteps
from hil._modes.tracked.mode import TrackedMode
from hil._nodes.fusion import illumination, target_response
from hil._nodes.radar import RadarNode
from hil._records import calibrations
from hil._records.calibrations import Calibration
from hil._types import as_pairs

_WALK_S, _SIMULATED_WALK_S = 5.0, 0.5
"""A person needs time to get going."""


def measure(
    steps: WaveformSteps, angle_deg: float, moving_s: float | None, ask: bool = True
) -> Calibration | None:
    """At the present gains. None if nobody placed the reflector, which is left in the room.

    It is told from the room by its Doppler shift if it moves, and else by a background.
    """
    scenario, room = steps.scenario, steps.room
    steps.clients.ask("radar", RadarNode.load, steps.S).result()
    if not moving_s:
        if not room.place_targets(False):
            return None
        steps.capture_background()
    if ask and not room.place_reflector(angle_deg, moving_s):
        return None
    steps.watcher.stage("listening to the reflector")
    if moving_s:
        gains = array_gains(*TrackedMode(steps).moving_reflector(moving_s), angle_deg)
    else:
        reference = steps.listen_alone()
        error_var = reference.error_var / (scenario.path_gain**2 * scenario.radar_power)
        response = target_response(scenario, reference.matrix, illumination(scenario, steps.S))
        gains = array_gains(response, error_var, angle_deg, steps.warnings)
    return Calibration(
        serials=steps.serials,
        carrier_hz=round(scenario.radio.carrier_hz),
        tx_gain_db=steps.gains.radar_tx,
        rx_gain_db=steps.gains.radar_rx,
        angle_deg=angle_deg,
        rx=as_pairs(gains.rx),
        tx=as_pairs(gains.tx),
        offsets_ppm={},
    )


def calibrate_first(steps: WaveformSteps) -> Calibration | None:
    """For `radio.auto_calibrate`. A failure costs the angles, and not the run.

    A person's work is saved. A simulated operator's is not, so that a run repeats from its seed.
    """
    radio, made = steps.scenario.radio, None
    if radio.real and (radio.cabled or not steps.watcher.has_operator()):
        return None
    moving_s = _WALK_S if radio.real else _SIMULATED_WALK_S
    try:
        made = measure(steps, 0.0, moving_s if radio.sync == "tracked" else None)
        if made is not None and radio.real:
            calibrations.check_folder(Path(radio.calibration))
            calibrations.save(made, Path(radio.calibration))
    except (NoReflector, BadInput) as error:
        outcome = "was not saved" if made else "failed"
        steps.warnings.add("auto-calibration", f"The calibration {outcome}: {error}.")
    steps.quiet()
    steps.room.remove_reflector()
    return made
