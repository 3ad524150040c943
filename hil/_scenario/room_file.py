"""The sampled room that `room.file` holds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.gains import checked_gains, unused_subcarriers
from hil._formats.variables import Variables
from hil._scenario import units
from hil._scenario.channel_file import load_channels
from hil._scenario.room_motion import check_motion
from hil._scenario.schema import Scenario
from hil._types import Complex, Real

SIDES = {
    "H": ("comm", "comm"),
    "G1": ("comm", "radar"),
    "G2": ("radar", "comm"),
    "D": ("radar", "radar"),
}
"""Who receives and who transmits on each link."""
TRUTHS = ("walker_speed_m_s", "walker_angle_deg", "walker_range_m")

_TIMES = {"times_s": 1.0, "times_ms": 1e-3, "times_us": 1e-6}
_FREQUENCIES = {"frequencies_hz": 1.0, "frequencies_mhz": 1e6, "frequencies_ghz": 1e9}
_BAND_EDGE = 1.75
"""The signal ends below this many symbol rates above the carrier."""
_MOST_FREQUENCIES = 128


def load_given(scenario: Scenario, warnings: list[str] | None = None) -> dict[str, Complex]:
    """What the simulator takes from files: `room.file`, or else `channels.file`."""
    if scenario.room.file is not None:
        return load_room(scenario, warnings)
    if scenario.room.in_use and scenario.channels.file is not None:
        raise BadInput(
            "channels.file: a room from its measures has channels of its own. Start from a preset "
            "with no room, such as pluto-room"
        )
    return load_channels(scenario, warnings)


def load_room(scenario: Scenario, warnings: list[str] | None = None) -> dict[str, NDArray[Any]]:
    """The file's variables, checked. The links are (time, frequency, rx, tx), near the carrier.

    The truths that the file has are (time, people). `warnings` gains what is in doubt.
    """
    assert scenario.room.file is not None
    try:
        file = Variables(scenario.room.file)
        file.require([*SIDES, _given(file, _TIMES), _given(file, _FREQUENCIES)])
        times_s, frequencies_hz = _times(file), _axis(file, _FREQUENCIES)
        order = np.argsort(frequencies_hz)
        frequencies_hz, axes = frequencies_hz[order], (len(times_s), len(order))
        if (np.diff(frequencies_hz) == 0).any():
            raise file.refusal("frequencies_hz holds the same frequency twice")
        links = {name: _link(file, name, axes, scenario)[:, order] for name in SIDES}
        near = _near_carrier(file, frequencies_hz, _used(file, links, frequencies_hz), scenario)
        links = {name: _passive(file, name, gains[:, near]) for name, gains in links.items()}
        truths = _truths(file, len(times_s))
        if len(times_s) > 1:
            speeds_m_s = truths.get(TRUTHS[0], np.zeros(1))
            shift_hz = np.abs(np.nan_to_num(speeds_m_s)).max() * units.hz_per_m_s(scenario)
            check_motion(file, links, float(times_s[1] - times_s[0]), shift_hz)
    except BadInput as error:
        raise BadInput(f"room.file: {error}") from None
    if warnings is not None:
        warnings += file.warnings()
    return {**links, **truths, "times_s": times_s, "frequencies_hz": frequencies_hz[near]}


def _real(file: Variables, name: str, array: NDArray[Any]) -> Real:
    if array.imag.any():
        raise file.refusal(f"{name} must be real")
    return np.asarray(array.real, float)


def _given(file: Variables, names: dict[str, float]) -> str:
    return next((name for name in names if name in file), next(iter(names)))


def _axis(file: Variables, names: dict[str, float]) -> Real:
    """An axis in the first name's unit, from whichever of the names the file has."""
    array = file.array(name := _given(file, names))
    if array.squeeze().ndim > 1:
        raise file.refusal(f"{name} must be a vector, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise file.refusal(f"{name} holds NaN or infinity")
    return names[name] * _real(file, name, array).ravel()


def _times(file: Variables) -> Real:
    times_s = _axis(file, _TIMES)
    even, step_s = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    if len(times_s) > 1 and not (step_s > 1e-9 and np.abs(times_s - even).max() < 0.01 * step_s):
        steps = np.diff(times_s)
        raise file.refusal(
            f"times_s must rise in equal steps, but they run from {steps.min():g} to "
            f"{steps.max():g} s. Resample the room"
        )
    return even


def _used(file: Variables, links: dict[str, Complex], frequencies_hz: Real) -> NDArray[np.intp]:
    unused = unused_subcarriers(list(links.values()), frequencies_hz)
    if unused.all():
        raise file.refusal("at each of frequencies_hz, one of the links is zero or junk")
    if unused.any():
        listed = ", ".join(f"{hz / 1e6:.9g}" for hz in frequencies_hz[unused][:3])
        file.doubt(
            f"{unused.sum()} of the {len(unused)} subcarriers look unused, as DC and the guards "
            f"are, and are left out: {listed}{', ...' * (int(unused.sum()) > 3)} MHz"
        )
    return np.flatnonzero(~unused)


def _near_carrier(
    file: Variables, frequencies_hz: Real, used: NDArray[np.intp], scenario: Scenario
) -> NDArray[np.intp]:
    """Which of the used frequencies to keep."""
    carrier_hz, rate_hz = scenario.radio.carrier_hz, scenario.radio.sample_rate_hz
    offsets_hz = frequencies_hz[used] - carrier_hz
    low, high = offsets_hz[[0, -1]]
    held = " to ".join(dict.fromkeys(f"{(carrier_hz + end) / 1e6:.9g}" for end in (low, high)))
    held += " MHz" + " without the unused ones" * (len(used) < len(frequencies_hz))
    slack_hz = rate_hz if low == high else 1e-6 * carrier_hz
    if not low - slack_hz <= 0 <= high + slack_hz:
        raise file.refusal(
            f"frequencies_hz, {held}, miss the carrier of {carrier_hz / 1e6:.9g} MHz. They are "
            "absolute, and in Hz. Set radio.carrier_hz, or sample the room there"
        )
    top_hz = _BAND_EDGE * units.symbol_rate_hz(scenario)
    if low < high and top_hz > high + (high - low) / 2:
        raise file.refusal(
            f"frequencies_hz, {held}, stop short of the signal, which reaches "
            f"{(carrier_hz + top_hz) / 1e6:.9g} MHz. Lower radio.sample_rate_hz, or sample a "
            "wider band"
        )
    first, last = np.searchsorted(offsets_hz, [-rate_hz / 2, rate_hz / 2])
    near = used[max(first - 4, 0) : last + 4]
    return near[:: math.ceil(len(near) / _MOST_FREQUENCIES)]


def _link(file: Variables, name: str, axes: tuple[int, int], scenario: Scenario) -> Complex:
    receiver, sender = SIDES[name]
    shape = (*axes, getattr(scenario, receiver).rx, getattr(scenario, sender).tx)

    def fits(given: tuple[int, ...]) -> bool:
        """MATLAB drops trailing axes of length 1, and indexing drops others."""
        squeezed = [n for n in given if n > 1] == [n for n in shape if n > 1]
        return given == shape or (len(given) < 4 and squeezed)

    array = file.joined(name, fits)
    if not fits(array.shape):
        advice = "The first two axes must match times_s and frequencies_hz"
        if sorted(array.shape) == sorted(shape):
            advice = "Its axes look to be in another order"
        elif array.ndim > 4:
            advice = "It has too many axes"
        elif (*array.shape, 1)[:2] == axes:
            advice = f"Set {receiver}.rx and {sender}.tx to the room's antennas"
        raise file.refusal(
            f"{name} has shape {array.shape}, expected (time, frequency, {receiver}.rx, "
            f"{sender}.tx) = {shape}. {advice}"
        )
    return checked_gains(file, name, array.reshape(shape))


def _passive(file: Variables, name: str, gains: Complex) -> Complex:
    if (peak := float(np.abs(gains).max())) > 1:
        raise file.refusal(
            f"{name} reaches {20 * math.log10(peak):+.0f} dB, but a room cannot amplify. Give "
            "amplitude gains from port to port, neither normalised nor in dB"
        )
    return gains.astype(np.complex64)


def _truths(file: Variables, instants: int) -> dict[str, Real]:
    truths = {}
    for name in (name for name in TRUTHS if name in file):
        array = np.atleast_2d(_real(file, name, file.array(name)))
        truths[name] = array if len(array) == instants else array.T
        if array.ndim > 2 or len(truths[name]) != instants:
            raise file.refusal(
                f"{name} has shape {file.arrays[name].shape}, expected one value for each of the "
                f"{instants} times_s, or (time, people). It may be left out"
            )
    if len({truth.shape for truth in truths.values()}) > 1:
        raise file.refusal(f"{' and '.join(truths)} differ in their number of people")
    return truths
