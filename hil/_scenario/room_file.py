"""The sampled room that `room.file` holds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.variables import Variables
from hil._scenario import units
from hil._scenario.channel_file import load_channels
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

_FLAT = 0.42
"""Of the rate in time: the highest Doppler shift that the medium's interpolation keeps."""
_MOST_ALIASED, _NEGLIGIBLE = 0.01, 1e-7
"""The power that may lie above it: this share of what moves, or this share of the whole link."""
_BAND_EDGE = 1.75
"""The signal ends below this many symbol rates above the carrier."""
_MOST_FREQUENCIES = 128


def load_given(scenario: Scenario, warnings: list[str] | None = None) -> dict[str, Complex]:
    """What the simulator takes from files: `room.file`, or else `channels.file`."""
    if scenario.room.file is not None:
        return load_room(scenario)
    if scenario.room.in_use and scenario.channels.file is not None:
        raise BadInput(
            "channels.file: a room from its measures has channels of its own. Start from a preset "
            "with no room, such as pluto-room"
        )
    return load_channels(scenario, warnings)


def load_room(scenario: Scenario) -> dict[str, NDArray[Any]]:
    """The file's variables, checked. The links are (time, frequency, rx, tx), near the carrier.

    The truths that the file has are (time, people).
    """
    assert scenario.room.file is not None
    try:
        file = Variables(scenario.room.file)
        file.require([*SIDES, "times_s", "frequencies_hz"])
        times_s, frequencies_hz = _times(file), _axis(file, "frequencies_hz")
        near = _near_carrier(file, frequencies_hz, scenario)
        axes = len(times_s), len(frequencies_hz)
        links = {name: _link(file, name, axes, scenario)[:, near] for name in SIDES}
        truths = _truths(file, len(times_s))
        for name, gains in links.items():
            _check_doppler(file, name, gains, times_s)
        if TRUTHS[0] in truths and (links["D"] != links["D"][0]).any():
            _check_speed(file, truths[TRUTHS[0]] * units.hz_per_m_s(scenario), times_s)
    except BadInput as error:
        raise BadInput(f"room.file: {error}") from None
    return {**links, **truths, "times_s": times_s, "frequencies_hz": frequencies_hz[near]}


def _numbers(file: Variables, name: str) -> NDArray[Any]:
    array = file.array(name)
    if (bad := np.argwhere(~np.isfinite(np.atleast_1d(array)))).size:
        index = tuple(bad[0].tolist())
        raise file.refusal(f"{name} holds NaN or infinity, first at index {index}, counting from 0")
    return array


def _real(file: Variables, name: str, array: NDArray[Any]) -> Real:
    if array.imag.any():
        raise file.refusal(f"{name} must be real")
    return np.asarray(array.real, float)


def _axis(file: Variables, name: str) -> Real:
    array = _numbers(file, name)
    if array.squeeze().ndim > 1:
        raise file.refusal(f"{name} must be a vector, got shape {array.shape}")
    return _real(file, name, array).ravel()


def _times(file: Variables) -> Real:
    times_s = _axis(file, "times_s")
    even, step_s = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    if len(times_s) > 1 and not (step_s > 1e-9 and np.abs(times_s - even).max() < 0.01 * step_s):
        steps = np.diff(times_s)
        raise file.refusal(
            f"times_s must rise in equal steps, but they run from {steps.min():g} to "
            f"{steps.max():g} s. Resample the room"
        )
    return even


def _near_carrier(file: Variables, frequencies_hz: Real, scenario: Scenario) -> NDArray[np.intp]:
    """Which frequencies to keep, in rising order."""
    carrier_hz, rate_hz = scenario.radio.carrier_hz, scenario.radio.sample_rate_hz
    order = np.argsort(frequencies_hz)
    offsets_hz = frequencies_hz[order] - carrier_hz
    if (np.diff(offsets_hz) == 0).any():
        raise file.refusal("frequencies_hz holds the same frequency twice")
    low, high = offsets_hz[[0, -1]]
    held = " to ".join(dict.fromkeys(f"{(carrier_hz + end) / 1e6:.9g}" for end in (low, high)))
    slack_hz = rate_hz if low == high else 1e-6 * carrier_hz
    if not low - slack_hz <= 0 <= high + slack_hz:
        raise file.refusal(
            f"frequencies_hz, {held} MHz, miss the carrier of {carrier_hz / 1e6:.9g} MHz. They are "
            "absolute, and in Hz. Set radio.carrier_hz, or sample the room there"
        )
    top_hz = _BAND_EDGE * units.symbol_rate_hz(scenario)
    if low < high and top_hz > high + (high - low) / 2:
        raise file.refusal(
            f"frequencies_hz, {held} MHz, stop short of the signal, which reaches "
            f"{(carrier_hz + top_hz) / 1e6:.9g} MHz. Lower radio.sample_rate_hz, or sample a "
            "wider band"
        )
    first, last = np.searchsorted(offsets_hz, [-rate_hz / 2, rate_hz / 2])
    near = order[max(first - 4, 0) : last + 4]
    return near[:: math.ceil(len(near) / _MOST_FREQUENCIES)]


def _link(file: Variables, name: str, axes: tuple[int, int], scenario: Scenario) -> Complex:
    array = _numbers(file, name)
    receiver, sender = SIDES[name]
    shape = (*axes, getattr(scenario, receiver).rx, getattr(scenario, sender).tx)
    # MATLAB drops trailing axes of length 1, and indexing drops others.
    squeezed = array.ndim < 4 and array.squeeze().shape == tuple(n for n in shape if n > 1)
    if array.shape != shape and not squeezed:
        advice = "The first two axes must match times_s and frequencies_hz"
        if sorted(array.shape) == sorted(shape):
            advice = "Its axes look to be in another order"
        elif (*array.shape, 1)[:2] == axes:
            advice = f"Set {receiver}.rx and {sender}.tx to the room's antennas"
        raise file.refusal(
            f"{name} has shape {array.shape}, expected (time, frequency, {receiver}.rx, "
            f"{sender}.tx) = {shape}. {advice}"
        )
    if (peak := float(np.abs(array).max())) > 1:
        raise file.refusal(
            f"{name} reaches {20 * math.log10(peak):+.0f} dB, but a room cannot amplify. Give "
            "amplitude gains from port to port, neither normalised nor in dB"
        )
    return array.reshape(shape).astype(np.complex64)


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


def _check_doppler(file: Variables, name: str, gains: Complex, times_s: Real) -> None:
    """A Doppler spectrum that reaches the ends of its band has been aliased."""
    series = gains[:, gains.shape[1] // 2].reshape(len(gains), -1).astype(complex)
    window = np.hanning(len(series) + 2)[1:-1, None]
    power = (np.abs(np.fft.fft(window * (series - series.mean(axis=0)), axis=0)) ** 2).sum(axis=1)
    whole = len(series) * np.sum(np.abs(window * series) ** 2)
    edge = power[np.abs(np.fft.fftfreq(len(power))) > min(_FLAT, 0.5 - 0.6 / len(power))].sum()
    if edge > max(_MOST_ALIASED * power.sum(), _NEGLIGIBLE * whole):
        step_s = times_s[1] - times_s[0]
        raise file.refusal(
            f"times_s has too few samples for the Doppler of {name}: at one every "
            f"{1e3 * step_s:.3g} ms, {edge / power.sum():.0%} of what moves lies near the Nyquist "
            f"limit of {0.5 / step_s:.3g} Hz. Sample at least five times while anything moves by "
            "a wavelength, and filter out any noise"
        )


def _check_speed(file: Variables, shifts_hz: Real, times_s: Real) -> None:
    """A steady speed aliases to a clean line, which only the truth gives away."""
    highest_hz, step_s = np.abs(np.nan_to_num(shifts_hz)).max(), times_s[1] - times_s[0]
    if highest_hz * step_s > 0.5:
        raise file.refusal(
            f"times_s has too few samples for the Doppler of {TRUTHS[0]}: {highest_hz:.3g} Hz "
            f"needs one every {1e3 * _FLAT / highest_hz:.3g} ms, not {1e3 * step_s:.3g}"
        )
