"""Symbols to samples and back.

The pulse is a root raised cosine, sent one symbol rate above the LO. That keeps the signal clear of
DC offset, LO leakage and its own IQ image, and gives every symbol the same phase. Throughout
`_dsp`, time is counted in symbols and frequency in cycles a symbol.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hil._kernels import inlined, kernel
from hil._types import Complex, Counts, Index, Real

ROLL_OFF = 0.35
BAND_EDGE = (1 + ROLL_OFF) / 2
INTERMEDIATE = 1
RATE = 4
"""Points in a symbol after the matched filter."""
EDGE = 48
"""Symbols at each end of a capture that the filter spoils."""

_BEFORE = 2
_TAPS = np.arange(6)[:, None] - _BEFORE
_LAGRANGE = np.linalg.inv(np.vander(_TAPS[:, 0], increasing=True)).T.round(12).astype(np.float32)
_CHUNK, _RUN = 2048, 32


def root_raised_cosine(frequency: Real) -> Real:
    slope = np.clip((np.abs(frequency) - (1 - ROLL_OFF) / 2) / ROLL_OFF, 0, 1)
    return np.cos(np.pi / 2 * slope)


def raised_cosine(time: Real) -> Real:
    """The pulse after the matched filter."""
    sides = np.sinc(ROLL_OFF * time + 0.5) + np.sinc(ROLL_OFF * time - 0.5)
    shape: Real = np.sinc(time) * np.pi / 4 * sides
    return shape


def band(length: int, rate: float = 1.0) -> tuple[Index, Real]:
    """The signed FFT bins that the pulse fills in `length` symbols, and its response there.

    Here and below, `rate` is the pulse's own symbol rate, where that is not the unit.
    """
    top = int(BAND_EDGE * rate * length)
    bins = np.arange(-top, top + 1)
    return bins, root_raised_cosine(bins / (rate * length))


def modulate(
    train: Complex,
    oversampling: int,
    ticks: int = 1,
    delay: float = 0.0,
    offset: float = 0.0,
    rate: float = 1.0,
) -> Complex:
    """A cyclic buffer from (antennas, length * ticks) impulses, `ticks` of them in a symbol.

    Its mean power is that of the symbols. The frequency `offset` is rounded to a whole number of
    cycles in the buffer, so that the buffer has no seam.
    """
    length = train.shape[1] // ticks
    bins, response = band(length, rate)
    shaped = fft.fft(train).take(bins, axis=1, mode="wrap") * response
    spectrum = np.zeros((len(train), length * oversampling), np.complex64)
    centre = round((INTERMEDIATE + offset) * length)
    spectrum[:, (bins + centre) % spectrum.shape[1]] = shaped * (
        oversampling / rate * np.exp(-2j * np.pi * bins * delay / length)
    )
    return fft.ifft(spectrum)


def phasors(cycles: Real) -> Complex:
    """exp(2 pi j cycles) in single precision, many times faster than the complex exponential."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    pairs = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return pairs.view(np.complex64)[..., 0]


def unwrapped(radians: Real) -> Real:
    """The phases of `np.unwrap`, which takes several times as long on a short row."""
    turns = np.zeros(len(radians))
    np.rint((radians[1:] - radians[:-1]) / (2 * np.pi), out=turns[1:])
    return np.asarray(radians - 2 * np.pi * turns.cumsum())


@dataclass(frozen=True)
class Stream:
    """The matched filter's output: (channels, n), at `RATE` points a symbol, read as cyclic."""

    points: Complex

    @property
    def length(self) -> float:
        return int(self.points.shape[1]) / RATE

    def at(self, times: Real) -> Complex:
        """(channels, *times.shape) values, by six-point Lagrange interpolation, good to -65 dB."""
        flat = np.ravel(times) * RATE
        values = np.empty((len(self.points), flat.size), np.complex64)
        for start in range(0, flat.size, _CHUNK):
            position = flat[start : start + _CHUNK]
            whole = np.floor(position).astype(np.int64)
            fraction = (position - whole).astype(np.float32)
            points = self.points.take(whole % self.points.shape[1] + _TAPS, axis=1, mode="wrap")
            points *= _weights(fraction)
            values[:, start : start + _CHUNK] = points.sum(axis=1)
        return values.reshape(-1, *np.shape(times))

    def along(self, start: float, spacing: float, count: int) -> Complex:
        """`count` points from `start`, with symbols `spacing` apart.

        It gives what `at` would, faster, where the spacing is near 1: runs of points then share
        their weights, which is good to -60 dB at 100 ppm.
        """
        runs = np.arange(-(-count // _RUN))
        firsts = start * RATE + _RUN * (runs + (spacing - 1) * (runs + 0.5))
        return self._runs(firsts, _RUN, 1).reshape(len(self.points), -1)[:, :count]

    def symbols(self, starts: Real | float, count: int) -> Complex:
        """(channels, *starts.shape, count): what `at` would give for so many from each start."""
        values = self._runs(RATE * np.ravel(starts).astype(float), count, RATE)
        return values.reshape(len(values), *np.shape(starts), count)

    def _runs(self, firsts: Real, count: int, stride: int) -> Complex:
        """Runs of symbols, interpolated by a kernel, which only a stream's nodes have ready."""
        rails = np.ascontiguousarray(self.points, np.complex64).view(np.float32)
        values = np.empty((len(rails), len(firsts), count), np.complex64)
        if not rails.size:
            raise ValueError("the stream has no points")
        _interpolate(rails, firsts, stride, values.view(np.float32))
        return values


@kernel("f4[:, ::1]", "f8[::1]", "i8", "f4[:, :, ::1]")
def _interpolate(rails: Real, firsts: Real, stride: int, out: Real) -> None:
    length, count = rails.shape[1] // 2, out.shape[2] // 2
    for run in range(len(firsts)):
        whole = np.floor(firsts[run])
        first, x = (int(whole) - _BEFORE) % length, np.float32(firsts[run] - whole)
        taps = _tap(0, x), _tap(1, x), _tap(2, x), _tap(3, x), _tap(4, x), _tap(5, x)
        for channel in range(len(rails)):
            given, made = rails[channel, 2 * first :], out[channel, run]
            if first + stride * count + len(taps) > length:
                for k in range(2 * count):
                    made[k] = 0
                    for tap in range(len(taps)):
                        point = (first + stride * (k // 2) + tap) % length
                        made[k] += taps[tap] * rails[channel, 2 * point + k % 2]
            elif stride == 1:
                for k in range(2 * count):
                    made[k] = _weighted(taps, given, k)
            else:
                for k in range(2 * count):
                    made[k] = _weighted(taps, given, 2 * stride * (k >> 1) + (k & 1))


@inlined
def _tap(tap: int, fraction: np.float32) -> np.float32:
    weight = np.float32(0)
    for power in range(len(_TAPS) - 1, -1, -1):
        weight = weight * fraction + _LAGRANGE[tap, power]
    return weight


@inlined
def _weighted(taps: tuple[np.float32, ...], rails: Real, first: int) -> np.float32:
    total = np.float32(0)
    for tap in range(len(taps)):
        total += taps[tap] * rails[first + 2 * tap]
    return total


def _weights(fraction: Real) -> Real:
    """Lagrange's, with a row for each of `_TAPS`."""
    powers = np.ones((len(_TAPS), len(fraction)), np.float32)
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], fraction, out=powers[k])
    return _LAGRANGE @ powers


def shaped(lines: Complex, length: int, factor: int) -> Complex:
    """`factor` points a symbol, from the (channels, bins) lines of `band(length)` times the pulse.

    Each phase of the output is a short transform of its own. SciPy runs those side by side, and so
    three times faster than one long one.
    """
    top, responses = lines.shape[1] // 2, _phase_responses(length, factor)
    folded = np.empty((len(lines), factor, length), np.complex64)
    np.multiply(lines[:, None, top:], responses[:, top:], out=folded[..., : top + 1])
    folded[..., top + 1 :] = 0
    folded[..., length - top :] += lines[:, None, :top] * responses[:, :top]
    points: Complex = fft.ifft(folded.swapaxes(1, 2), axis=1, norm="forward")
    return points.reshape(len(lines), -1)


@lru_cache(maxsize=4)
def _phase_responses(length: int, factor: int) -> Complex:
    bins, response = band(length)
    delays = phasors(np.outer(np.arange(factor), bins / length / factor))
    return np.asarray(delays * response, np.complex64)


def _spectrum(samples: Complex, factor: int) -> Complex:
    """The FFT over its length, likewise from `factor` short ones."""
    channels, length = len(samples), samples.shape[1] // factor
    phases = samples[:, : length * factor].reshape(channels, length, factor).swapaxes(1, 2)
    parts = fft.fft(phases.astype(np.complex64, copy=False))
    twiddles, combining = _decimation(length, factor)
    parts *= twiddles
    return (combining @ parts).reshape(channels, -1)


@lru_cache(maxsize=4)
def _decimation(length: int, factor: int) -> tuple[Complex, Complex]:
    phases, size = np.arange(factor), length * factor
    combining = phasors(-np.outer(phases, phases) / factor) / size
    return phasors(-np.outer(phases, np.arange(length)) / size), combining


class Wideband:
    """A capture in the frequency domain, from which any carrier offset can be filtered out."""

    def __init__(self, samples: Complex, oversampling: int) -> None:
        self.length = samples.shape[1] // oversampling
        self.spectrum = _spectrum(samples, oversampling)
        self.spectrum[:, 0] = 0

    def filtered(self, offset: float = 0.0) -> Stream:
        """The matched filter's output for a signal `offset` above the nominal carrier."""
        top, centre = int(BAND_EDGE * self.length), (INTERMEDIATE + offset) * self.length
        bins = np.arange(round(centre) - top, round(centre) + top + 1)
        points = shaped(self.spectrum.take(bins, axis=1, mode="wrap"), self.length, RATE)
        if abs(centre - round(centre)) > 1e-9:
            points *= phasors(
                (round(centre) - centre) / points.shape[1] * np.arange(points.shape[1])
            )
        return Stream(points)


def filtered_at(capture: Wideband, rate: float, finer: int) -> Stream:
    """The output of the filter matched to another symbol rate, with time in 1 / `finer` symbols."""
    bins, response = band(capture.length, rate)
    picked = capture.spectrum.take(bins + INTERMEDIATE * capture.length, axis=1, mode="wrap")
    spectrum = np.zeros((len(picked), capture.length * finer * RATE), np.complex64)
    spectrum[:, bins] = picked * response.astype(np.float32)
    return Stream(fft.ifft(spectrum, norm="forward", overwrite_x=True))


def from_counts(counts: Counts, scale: float) -> Complex:
    """(channels, n) samples, with one count worth `scale`."""
    pairs = np.ascontiguousarray(counts, np.float32)
    pairs *= scale
    return pairs.view(np.complex64)[..., 0]
