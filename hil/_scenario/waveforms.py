"""The user's radar waveforms: reading `radar.waveforms`, and what any S must meet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._dsp.estimation import decibels
from hil._dsp.frames import GUARD
from hil._dsp.pulse import modulate
from hil._dsp.pulse_match import PulseMatch
from hil._dsp.search import energy
from hil._errors import BadInput
from hil._formats.gains import unsigned
from hil._formats.variables import Variables
from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._scenario.wiring import board_rows, is_stack
from hil._types import Complex

_ROUNDING = 1e-3
_FAINTEST = 1e-12
"""Of the power allowed. Less is what rounding leaves of zero."""
_MOST_CONDITION, _MOST_SIDELOBE = 10.0, 0.8
_UNSIGNED = (
    "S is real and never negative. If it holds bits, phases or amplitudes with no phase, give the "
    "complex symbols in their place"
)


def load_waveforms(scenario: Scenario, warnings: list[str]) -> Complex | None:
    """The file's variable S, or its only array."""
    if scenario.radar.waveforms is None:
        return None
    try:
        file = Variables(scenario.radar.waveforms)
        shape = scenario.radar.tx, scenario.radar.symbols
        S = file.joined(file.lone() or "S", lambda given: shape in (given, (1, *given)))
        S = _symbols(file, np.atleast_2d(S))
        try:
            checked = checked_waveforms(scenario, S, scenario.radar.tx)
        except BadInput as error:
            raise file.refusal(error) from None
    except BadInput as error:
        raise BadInput(f"radar.waveforms: {error}") from None
    warnings += file.doubts
    return checked


def _symbols(file: Variables, S: NDArray[Any]) -> NDArray[Any]:
    """Bits as BPSK at full power. Antennas that take turns are on and off, and hold no bits."""
    if _lacks_signs(S) and np.isin(S, (0, 1)).all() and S.sum() > len(S):
        file.doubt("S holds bits, so 0 is sent as +1 and 1 as -1, at full power")
        S = (1 - 2.0 * S) / np.sqrt(S.shape[1])
    elif _lacks_signs(S) and len(S) > 1:
        file.doubt(_UNSIGNED)
    return np.asarray(S, complex)


def _lacks_signs(S: NDArray[Any]) -> bool:
    in_turns = len(S) > 1 and np.count_nonzero(S, axis=0).max() <= 1
    return unsigned(S) and not in_turns and bool((S.flat[0] != S).any())


def checked_waveforms(scenario: Scenario, given: object, most_power: float) -> Complex:
    """A copy, if it has the radar's shape, at most this ||S||^2, and peaks that its DAC holds."""
    shape = scenario.radar.tx, scenario.radar.symbols
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind == "b":
        raise BadInput("S holds bits. Map them to symbols, as (1 - 2 * bits) / sqrt(L) does")
    if array.dtype.kind not in "iufc":
        what = f"an array of {array.dtype}" if given is array else type(given).__name__
        raise BadInput(f"S must be a matrix of numbers, got {what}")
    if array.shape != shape and (1, *array.shape) != shape:
        raise BadInput(
            f"S must have the shape (radar.tx, radar.symbols) = {shape}, got {array.shape}"
            + ". It looks transposed" * (array.shape == shape[::-1])
        )
    S = np.array(array, complex, order="C").reshape(shape)
    if not np.isfinite(S).all():
        raise BadInput("S must be finite")
    with np.errstate(over="ignore"):
        power = energy(S)
    if power < _FAINTEST * most_power:
        raise BadInput("S is zero or next to it, so the radar would send nothing")
    if power > most_power * (1 + _ROUNDING):
        raise BadInput(
            f"S has too much power: the sum of |S|^2 is {power:.5g}, and may be {most_power:.5g}. "
            + (_UNSIGNED if _lacks_signs(S) else "Scale it down; radar.power sets the level")
        )
    samples = modulate(np.pad(S, ((0, 0), (0, GUARD))), scenario.radio.oversampling)
    peak = max(abs(samples.real).max(), abs(samples.imag).max()) * np.sqrt(scenario.radar_power)
    if (over := peak / units.dac_full_scale(scenario, "radar")) > 1:
        raise BadInput(
            f"the peaks of S would clip the radar's DAC by {20 * np.log10(over):.2g} dB. Spread "
            f"its power over more symbols and antennas, or divide it by {over * 1.005:.3g}"
        )
    if is_stack(scenario, "radar"):
        _check_for_stack(scenario, S)
    return S


def _check_for_stack(scenario: Scenario, S: Complex) -> None:
    """Refuse waveforms by which a radar's boards could not be told apart, or timed."""
    remedy = "Use waveforms like the default, random and orthogonal, or a radar on one board"
    if np.linalg.cond(S) > _MOST_CONDITION:
        raise BadInput(
            "the rows of S are nearly dependent, and a radar on several boards lines itself up by "
            f"telling each antenna's waveform from the others'. {remedy}"
        )
    oversampling = scenario.radio.oversampling
    for rows in board_rows(scenario, "radar", "tx"):
        match = PulseMatch(S[rows], oversampling)
        likeness = match.explained(match.sent) / energy(match.sent)
        if likeness[oversampling : 1 - oversampling].max() > _MOST_SIDELOBE:
            raise BadInput(
                f"S[{rows.start}:{rows.stop}] looks the same when it is delayed, as tones and "
                f"Walsh codes do, so the board that sends it cannot be lined up. {remedy}"
            )


def faint_waveforms(S: Complex, least_db: float = 10) -> str | None:
    """What to say of waveforms that are more than `least_db` under their limit."""
    under_db = -decibels(energy(S) / len(S))
    if under_db <= least_db:
        return None
    return (
        f"The radar's waveforms are {under_db:.0f} dB under their limit, and every echo "
        f"with them: scale S up until the sum of |S|^2 is near {len(S)}"
    )
