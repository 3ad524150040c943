"""Calibrating the radar's array on one reflector, for `hil calibrate` and at the start of a run."""

from pathlib import Path

from msgspec import UNSET

from hil._errors import BadInput
from hil._loop.calibration import NoReflector, array_gains
from hil._loop.radios import Radios
from hil._loop.steps import Mode
from hil._nodes.fusion import illumination, target_response
from hil._nodes.radar import RadarNode
from hil._records import calibrations
from hil._records.calibrations import Calibration
from hil._scenario.wiring import radar_spans_chips
from hil._types import Complex, as_pairs

_WALK_S, _SIMULATED_WALK_S = 5.0, 0.5
"""A person needs time to get going."""


def measure(
    radios: Radios, mode: Mode, S: Complex, angle_deg: float, moving_s: float | None, ask: bool
) -> Calibration | None:
    """The array's errors at these gains. None if nobody placed the reflector, which stays there.

    It is told from the room by its Doppler shift if it moves, and else by a background.
    """
    context, scenario, room = radios.context, radios.context.scenario, radios.context.room
    context.clients.ask("radar", RadarNode.load, S).result()
    radios.line_up(S)
    if not moving_s:
        if not room.place_targets(False):
            return None
        radios.capture_background()
        leakage = context.clients.ask("radar", RadarNode.leakage).result()
    if ask and not room.place_reflector(angle_deg, moving_s):
        return None
    context.watcher.stage("listening to the reflector")
    if moving_s:
        gains = array_gains(*mode.moving_reflector(radios, S, moving_s), angle_deg)
        leakage = context.clients.ask("radar", RadarNode.leakage).result()
    else:
        reference = radios.listen_alone()
        error_var = reference.error_var / (scenario.path_gain**2 * scenario.radar_power)
        response = target_response(scenario, reference.matrix, illumination(scenario, S))
        gains = array_gains(response, error_var, angle_deg, context.warnings)
    several = radar_spans_chips(scenario)
    return Calibration(
        serials=radios.serials,
        carrier_hz=round(scenario.radio.carrier_hz),
        tx_gain_db=radios.gains.radar_tx,
        rx_gain_db=radios.gains.radar_rx,
        angle_deg=angle_deg,
        rx=as_pairs(gains.rx),
        tx=as_pairs(gains.tx),
        offsets_ppm={},
        leakage=list(map(as_pairs, leakage)) if leakage is not None and several else UNSET,
    )


def calibrate_first(radios: Radios, mode: Mode, S: Complex) -> Calibration | None:
    """A calibration for `radio.auto_calibrate`. A failure costs the angles, and not the run.

    A person's work is saved. A simulated operator's is not, so that a run repeats from its seed.
    """
    context, radio, made = radios.context, radios.context.scenario.radio, None
    if radio.real and (radio.cabled or not context.watcher.has_operator()):
        return None
    moving_s = _WALK_S if radio.real else _SIMULATED_WALK_S
    try:
        made = measure(radios, mode, S, 0.0, moving_s if mode.streams else None, True)
        if made is not None and radio.real:
            calibrations.check_folder(Path(radio.calibration))
            calibrations.save(made, Path(radio.calibration))
    except (NoReflector, BadInput) as error:
        outcome = "was not saved" if made else "failed"
        context.warnings.add("auto-calibration", f"The calibration {outcome}: {error}.")
    radios.quiet()
    context.room.remove_reflector()
    return made
