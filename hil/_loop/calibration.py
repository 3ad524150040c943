"""Measuring the radar's array errors, and choosing the calibration that fits a run."""

from collections.abc import Callable
from functools import partial

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from hil._errors import NodeFailure
from hil._loop.context import Context
from hil._loop.levels import Gains, with_fixed
from hil._loop.watcher import Warnings
from hil._nodes.calibration import MOST_MISFIT, carried
from hil._nodes.messages import ArrayGains
from hil._records.calibrations import Calibration
from hil._scenario.schema import Scenario
from hil._scenario.wiring import radar_spans_chips
from hil._types import Complex

UNCALIBRATED = "The angles are not calibrated"
_LEAST_PURITY_DB, _ROUGH_PURITY_DB = 15.0, 8.0
_NEAR_TX_DB, _NEAR_RX_DB = 4.0, 6.0
"""A run takes a calibration's gains in place of its own if they are this near."""
_MOST_DRIFT_PPM = 3.0


class NoReflector(NodeFailure):
    """None stood out well enough to calibrate on."""


def array_gains(
    response: Complex, error_var: float, angle_deg: float, warnings: Warnings | None = None
) -> ArrayGains:
    """The channels' gains, from the response D of one reflector at a known angle.

    With `warnings`, a reflector that stands out only a little gives rough gains and says so.
    """
    left, strengths, right = np.linalg.svd(response)
    rest = max(float(np.sum(strengths[1:] ** 2)), error_var * response.size)
    purity_db = 10 * np.log10(strengths[0] ** 2 / rest + 1e-30)
    if warnings is not None and _ROUGH_PURITY_DB <= purity_db < _LEAST_PURITY_DB:
        warnings.add(
            "rough",
            f"The reflector stands only {purity_db:.1f} dB above noise and other echoes, so angles "
            "may be several degrees off. Use a larger one, or calibrate with --moving, which "
            "clutter that drifts cannot spoil.",
        )
    elif purity_db < _LEAST_PURITY_DB:
        raise NoReflector(
            f"radar: the reflector stands only {purity_db:.1f} dB above noise and other echoes, "
            f"and a calibration needs {_LEAST_PURITY_DB:.0f}: use one larger or nearer reflector, "
            "and keep the rest of the room still. With --moving, clutter that drifts does no harm"
        )
    rotation = np.exp(-1j * np.pi * np.sin(np.radians(angle_deg)))
    rx, tx = (v / v[0] * rotation ** np.arange(len(v)) for v in (left[:, 0], right[0]))
    return ArrayGains(rx, tx)


def choose(
    saved: list[Calibration],
    context: Context,
    serial: str,
    gains: Gains,
    make: Callable[[Gains], Calibration | None],
    hear_leakage: Callable[[Gains], Complex | None],
) -> tuple[Calibration | None, ArrayGains | None, Gains]:
    """The calibration for this radar, its channels' gains as they now are, and the gains to run at.

    If none fits, `make` may measure one. Else the nearest is taken, with a warning.
    """
    scenario = context.scenario
    found, gains, doubt = _nearest(saved, scenario, serial, gains)
    array = None if found is None else as_gains(found)
    if array is None and context.room.array_is_ideal():
        doubt = ""
    if array is not None and radar_spans_chips(scenario):
        array, doubt = _after_restart(array, partial(hear_leakage, gains))
    if doubt:
        if scenario.radio.auto_calibrate and (made := make(gains)) is not None:
            return made, as_gains(made), gains
        context.warnings.add("calibration", doubt)
    return found, array, gains


def _after_restart(array: ArrayGains, hear: Callable[[], Complex | None]) -> tuple[ArrayGains, str]:
    """The gains at the chips' new phases, steps of gain included. Or the old ones, and why."""
    if array.leakage is None:
        cause = "the calibration holds no leakage to tell them by"
    elif (leakage := hear()) is None:
        cause = "it does not hear its own leakage, which tells them"
    else:
        now, misfit = carried(array, leakage)
        if misfit <= MOST_MISFIT:
            return now, ""
        cause = (
            f"{100 * misfit:.0f}% of its leakage, which tells them, is not as it was: the radar, a "
            "cable or something near it has been moved"
        )
    return replace(array, leakage=None), (
        f"{UNCALIBRATED}: the radar's chips have drawn new LO phases since `hil calibrate`, and "
        f"{cause}. Run `hil calibrate` again."
    )


def _nearest(
    saved: list[Calibration], scenario: Scenario, serial: str, gains: Gains
) -> tuple[Calibration | None, Gains, str]:
    """The nearest saved calibration, its gains, and in words what does not match."""
    radar, radio = scenario.radar, scenario.radio
    own = [c for c in saved if c.serials.get("radar") == serial]
    usable = [
        c
        for c in own
        if (c.carrier_hz, len(c.rx), len(c.tx)) == (round(radio.carrier_hz), radar.rx, radar.tx)
    ]
    if not usable:
        if radar.tx * radar.rx > 1:
            reason = "holds no calibration"
            if saved:
                other = "another LO or array size" if own else "other radios"
                reason = f"holds calibrations for {other} only, which do not match"
                if not own and not radio.real:
                    reason += " (each seed has simulated radios of its own)"
            doubt = (
                f"{UNCALIBRATED}: the folder {radio.calibration} {reason}. "
                "Run `hil calibrate` with the same scenario."
            )
            return None, gains, doubt
        return None, gains, ""
    for saved_one in usable:
        matched = replace(gains, radar_tx=saved_one.tx_gain_db, radar_rx=saved_one.rx_gain_db)
        if (
            abs(saved_one.tx_gain_db - gains.radar_tx) <= _NEAR_TX_DB
            and abs(saved_one.rx_gain_db - gains.radar_rx) <= _NEAR_RX_DB
            and saved_one.tx_gain_db <= radio.max_tx_gain_db
            and (radio.radar_snr_db is not None or saved_one.tx_gain_db == gains.radar_tx)
            and with_fixed(scenario, matched) == matched
        ):
            return saved_one, matched, ""
    nearest = min(usable, key=lambda c: abs(c.rx_gain_db - gains.radar_rx))
    doubt = (
        f"The calibration does not match: it is for gains of {nearest.tx_gain_db:g} dB TX and "
        f"{nearest.rx_gain_db:g} dB RX, and this run needs {gains.radar_tx:g} and "
        f"{gains.radar_rx:g}. Phase steps with gain, so angles may be off. Run `hil calibrate`."
    )
    return nearest, gains, doubt


def as_gains(calibration: Calibration) -> ArrayGains:
    rx, tx = (np.array([complex(*g) for g in side]) for side in (calibration.rx, calibration.tx))
    if calibration.leakage is UNSET:
        return ArrayGains(rx, tx)
    return ArrayGains(rx, tx, np.array(calibration.leakage, float) @ [1, 1j])


def check_offsets(
    calibration: Calibration, serials: dict[str, str], found: dict[str, float], warnings: Warnings
) -> None:
    """An oscillator far from where it was has a new reference, or has not warmed up."""
    for role, ppm in found.items():
        then = calibration.offsets_ppm.get(role, ppm)
        if calibration.serials.get(role) == serials[role] and abs(ppm - then) > _MOST_DRIFT_PPM:
            warnings.add(
                f"oscillator {role}",
                f"The oscillator of {role} is {ppm:+.1f} ppm from the radar's, and was "
                f"{then:+.1f} when calibrated. Let the radios warm up, or run `hil calibrate`.",
            )
