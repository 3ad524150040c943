"""Whether a sampled room's motion can be played: interpolated in time, and repeated."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil._formats.variables import Variables
from hil._types import Complex

_FLAT = 0.42
"""Of the rate in time: the highest Doppler shift that the medium's interpolation keeps."""
_MOST_ALIASED, _NEGLIGIBLE = 0.01, 1e-7
"""The power that may lie above it: this share of what moves, or this share of the whole link."""
_STILL = 1e-11
"""Of a link's power. What changes by less is rounding."""
_FEWEST_INSTANTS, _SHORTEST_S, _SLOWEST_HZ = 8, 0.1, 0.2
_MOST_NOISE = 0.25
_PREDICTOR_TAPS, _PREDICTOR_SPAN = 8, 200
_OTHER_UNIT = "If times_s is in ms or another unit, convert it to seconds"


def check_motion(
    file: Variables, links: dict[str, Complex], step_s: float, shift_hz: float
) -> None:
    """Refuse what would alias, and doubt a series that jumps as it repeats, or hardly moves.

    `shift_hz` is the people's highest Doppler shift, or 0 if the file lacks their speeds.
    """
    moving = {}
    for name, gains in links.items():
        series = _middle(gains)
        if _power(series - series.mean(axis=0)) > _STILL * _power(series):
            _check_band(file, name, gains, step_s)
            moving[name] = series
    if not moving:
        return
    if "D" in moving:
        _check_speed(file, shift_hz, step_s)
    period_s = step_s * len(links["H"])
    jumping = [name for name, series in moving.items() if _jumps_at_seam(series)]
    if period_s < _SHORTEST_S:
        file.doubt(
            f"times_s covers only {1e3 * period_s:.3g} ms, and the series repeats. Nothing in it "
            "gets anywhere, so a null lasts far longer than in the real room. Sample seconds of it"
        )
    elif jumping:
        file.doubt(
            f"the series repeats every {period_s:.4g} s, but does not end one step before where it "
            f"began, so there is a jump in {', '.join(jumping)} each time. Add the way back"
        )
    rms_hz = max(map(_rms_doppler, moving.values())) / step_s
    if rms_hz < _SLOWEST_HZ:
        file.doubt(
            f"the room takes {period_s:.4g} s, and its Doppler shifts are about {rms_hz:.2g} Hz, "
            f"far slower than anyone walks. {_OTHER_UNIT}"
        )


def _middle(gains: Complex, below: int = 0) -> Complex:
    """The middle frequency, or one below it, as (time, pairs of antennas)."""
    return gains[:, gains.shape[1] // 2 - below].reshape(len(gains), -1).astype(complex)


def _power(array: Complex) -> float:
    return float(np.vdot(array, array).real)


def _rms_doppler(series: Complex) -> float:
    """The RMS Doppler shift, in cycles a step."""
    changes, moving = np.diff(series, axis=0), series - series.mean(axis=0)
    return math.sqrt(_power(changes) / _power(moving)) / (2 * math.pi)


def _check_band(file: Variables, name: str, gains: Complex, step_s: float) -> None:
    """Power at the ends of the Doppler band is aliasing only if nothing else explains it."""
    count, series = len(gains), _middle(gains)
    window = np.hanning(count + 2)[1:-1, None]
    ends = np.abs(np.fft.fftfreq(count)) > min(_FLAT, 0.5 - 0.6 / count)

    def spectrum(series: Complex) -> Complex:
        return np.fft.fft(window * (series - series.mean(axis=0)), axis=0, norm="ortho")

    doppler, whole = spectrum(series), _power(window * series)
    edge = _power(doppler[ends])
    if edge <= max(_MOST_ALIASED * _power(doppler), _NEGLIGIBLE * whole):
        return
    too_few = f"times_s has too few samples for the Doppler of {name}"
    if count < _FEWEST_INSTANTS:
        raise file.refusal(f"{too_few}: {count} cannot show how it moves. Give one, or a walk")

    steps = np.sum(np.abs(np.diff(series, axis=0)) ** 2, axis=1)
    usual = np.median(sliding_window_view(np.pad(steps, 4, "reflect"), 9), axis=1)
    sudden = steps * (steps > 16 * usual)
    # A jump of power p puts (1 - 2 _FLAT) p / 4 at the ends of the band.
    if (1 - 2 * _FLAT) / 4 * sudden @ window[1:, 0] ** 2 > edge / 3:
        raise file.refusal(
            f"{name} jumps after instant {np.flatnonzero(sudden)[0]}, counting from 0, as where a "
            "packet is lost, a gain is switched or a path vanishes. Fill in or smooth such jumps. "
            f"If it is a passing shadow, {too_few}"
        )

    power = np.sum(np.abs(doppler) ** 2, axis=1)
    white = power[ends].mean() < 3 * np.median(power)
    strongest = np.linalg.svd(series[:: 1 + count // 256], full_matrices=False)[2][0]
    shared = series @ strongest.conj()
    phase = np.exp(1j * np.angle(shared))
    smooth = np.median(np.abs(np.angle(phase[2:] * phase[:-2] / phase[1:-1] ** 2))) < 0.05
    offset = "a frequency offset, or a Doppler shift too high for times_s"
    for what, common, like in (
        ("phase", phase, offset if smooth else "the random phase of each packet"),
        ("gain", shared / np.abs(shared).mean(), "a receiver's AGC"),
    )[: 1 + bool(white and series.shape[1] > 1 and shared.all())]:
        if (white or smooth) and _power(spectrum(series / common[:, None])[ends]) < edge / 5:
            raise file.refusal(
                f"the {what} that all of {name}'s antennas share changes too fast from one instant "
                f"to the next, as with {like}. Take out what the radios add"
            )

    noise = edge / ends.mean() / whole
    if white and gains.shape[1] > 1:
        # Echoes are alike at neighbouring frequencies, and noise is not.
        beside = spectrum(_middle(gains, 1))[ends]
        white = abs(np.vdot(beside, doppler[ends])) ** 2 < edge * _power(beside) / 4
        if white and noise < _MOST_NOISE:
            file.doubt(
                f"{name} holds noise at {10 * math.log10(noise):.0f} dB, which plays as fast "
                "movement and limits any null to that depth. Smooth it over time"
            )
            return
    raise file.refusal(
        (f"either {name} holds noise, which needs smoothing over time, or " if white else "")
        + f"{too_few}: at one every {1e3 * step_s:.3g} ms, {edge / power.sum():.0%} of what moves "
        f"lies near the Nyquist limit of {0.5 / step_s:.3g} Hz. Sample at least five times while "
        "anything moves by a wavelength. Of independent draws, give only one"
    )


def _check_speed(file: Variables, highest_hz: float, step_s: float) -> None:
    """A steady speed aliases to a clean line, which only the truth gives away."""
    if highest_hz * step_s > 0.5:
        unit = f". {_OTHER_UNIT}" if highest_hz * step_s > 5 else ""
        raise file.refusal(
            f"times_s has too few samples for the Doppler of walker_speed_m_s: {highest_hz:.3g} Hz "
            f"needs one every {1e3 * _FLAT / highest_hz:.3g} ms, not {1e3 * step_s:.6g}{unit}"
        )


def _jumps_at_seam(series: Complex) -> bool:
    """Whether a linear predictor that fits the series' end misses its start by far more."""
    taps = min(_PREDICTOR_TAPS, max(len(series) // 3, 1))
    moving = series - series.mean(axis=0)
    changes = np.diff(np.concatenate([moving[-_PREDICTOR_SPAN:], moving[:1]]), axis=0)
    if len(changes) <= taps + 1:
        return True
    windows = sliding_window_view(changes, taps + 1, axis=0)
    rows = windows[:-1].reshape(-1, taps + 1)
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-4)[0]
    misses = np.sum(np.abs(windows[..., :-1] @ weights - windows[..., -1]) ** 2, axis=1)
    return bool(misses[-1] > max(10 * misses[:-1].max(), 0.01 * _power(moving) / len(series)))
