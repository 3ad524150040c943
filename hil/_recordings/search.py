"""Finding sounding frames anywhere in a long recording, however loud the rest of it is."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.frames import SILENCE, SoundingFrame
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Wideband
from hil._types import Complex, Real

_BLOCK = 16
"""Symbols over which a level is taken."""
_HALF_WINDOW = 1152
_STRETCH = 2**15
_MOST_ANTENNAS = 4
_BAND_REACH = 0.25
"""How far from the middle of a band in the spectrum its carrier is looked for."""


def cut(samples: Complex, oversampling: int, first: int, symbols: int) -> Complex:
    """That many symbols' samples, without their DC offset, and with zeros past either end."""
    start, stop = first * oversampling, (first + symbols) * oversampling
    part = samples[:, max(start, 0) : max(stop, 0)]
    before = min(max(-start, 0), stop - start)
    padding = (0, 0), (before, stop - start - before - part.shape[1])
    return np.pad(part - part.mean(axis=1, keepdims=True) if part.size else part, padding)


def likely_starts(samples: Complex, oversampling: int, frame: SoundingFrame) -> Iterator[int]:
    """Where frames may begin, in symbols, the likeliest first.

    A frame is louder than the silence after it, and narrower in band. The two signs take turns,
    since bursts can fake the first and a steady tone hides the second.
    """
    size = _BLOCK * oversampling
    count = samples.shape[1] // size
    if not count:
        return
    power, lagged = np.zeros(count), np.zeros(count)
    for row in samples[:_MOST_ANTENNAS]:
        blocks = row[: count * size].reshape(count, size)
        blocks = blocks - blocks.mean(axis=1, keepdims=True)
        power += np.vecdot(blocks, blocks).real
        lagged += np.abs(np.vecdot(blocks[:, :-1], blocks[:, 1:]))
    power += 1e-6 * np.quantile(power, 0.9) + 1e-36
    on, off = frame.known.shape[1] // _BLOCK, SILENCE // _BLOCK
    scores = []
    for sign in (np.log(power), lagged / power):
        sums = np.cumsum(np.pad(sign, (1, on + off), constant_values=np.quantile(sign, 0.1)))
        begun, ended, after = sums[:count], sums[on : on + count], sums[on + off :][:count]
        scores.append((ended - begun) / on - (after - ended) / off)
    tried, apart, turn = np.zeros(count, bool), _HALF_WINDOW // _BLOCK - 8, 0
    while not tried.all():
        best = int(np.where(tried, -np.inf, scores[turn % 2]).argmax())
        tried[max(best - apart, 0) : best + apart] = True
        turn += 1
        yield best * _BLOCK


def window_at(samples: Complex, oversampling: int, start: int) -> Complex:
    return cut(samples, oversampling, start - _HALF_WINDOW, 2 * _HALF_WINDOW + 256)


def bands(window: Complex, oversampling: int, count: int) -> list[tuple[float, float]]:
    """The offsets at which the spectrum has room for pilots, each with a reach around it."""
    size = 32 * oversampling
    pieces = window[:, : window.shape[1] // size * size].reshape(-1, size)
    density = np.log((np.abs(fft.fft(pieces * np.hanning(size))) ** 2).mean(axis=0) + 1e-300)
    level = np.sum([np.roll(density, shift) for shift in range(-19, 20)], axis=0)
    found = []
    for _ in range(count):
        peak = int(level.argmax())
        level[(peak + np.arange(-16, 17)) % size] = -np.inf
        found.append((float(fft.fftfreq(size)[peak]) * oversampling - INTERMEDIATE, _BAND_REACH))
    return found


def sync_offset(
    window: Complex, oversampling: int, sync: Complex, ranges: Sequence[tuple[float, float]]
) -> float | None:
    """The carrier offset of a sync word in the window, from each (middle, reach) in turn."""
    level = _levelled(window, oversampling)
    for middle, reach in ranges:
        capture = Wideband(level, oversampling)
        shift = round(middle * capture.length)
        capture.spectrum = np.roll(capture.spectrum, -shift, axis=1)
        offset = search.find_offset(capture, sync, reach) + shift / capture.length
        if _peaks(level, oversampling, sync, offset):
            return float(offset)
    return None


def sync_times(
    samples: Complex, oversampling: int, sync: Complex, offset: float
) -> Iterator[float]:
    """When each sync word at this offset begins, to half a symbol."""
    length, margin = samples.shape[1] // oversampling, sync.shape[1] + 2 * EDGE
    for first in range(0, length, _STRETCH):
        symbols = 2 * fft.next_fast_len(min(_STRETCH, length - first) // 2 + margin + 1)
        level = _levelled(cut(samples, oversampling, first - margin, symbols), oversampling)
        for time in _peaks(level, oversampling, sync, offset):
            if -1 <= time - margin < _STRETCH - 1:
                yield first + time - margin


def symbol_period(window: Complex) -> float | None:
    """Samples in a symbol, from the line that a train of pulses puts in its power's spectrum."""
    power = (np.abs(_levelled(window, 16, quiet=1)) ** 2).sum(axis=0)
    size = fft.next_fast_len(8 * len(power))
    lines = np.abs(fft.rfft(power - power.mean(), size)) ** 2
    floor = np.median(lines[: len(lines) // 1024 * 1024].reshape(-1, 1024), axis=1)
    height = lines[: 1024 * len(floor)] / (np.repeat(floor, 1024) + 1e-300)
    height[: size // 128] = 0
    return size / int(height.argmax()) if height.max() > 20 else None


def resampled(samples: Complex, period: float) -> tuple[Complex, int, float]:
    """Resample from `period` samples a symbol to a whole number, losing nothing of the band.

    Returns the samples, that number, and how many of them stand for one of the given ones.
    """
    oversampling = max(4, int(np.ceil(period * (1 - 1e-4))))
    ratio = Fraction(oversampling / period).limit_denominator(5000)
    if abs(ratio - 1) <= 1e-4:
        return samples, oversampling, 1.0
    from scipy.signal import resample

    rounds = fft.next_fast_len(samples.shape[1] // ratio.denominator + 1)
    steady = samples - samples.mean(axis=1, keepdims=True)
    padded = np.pad(steady, ((0, 0), (0, rounds * ratio.denominator - samples.shape[1])))
    changed: Complex = resample(padded, rounds * ratio.numerator, axis=1)
    return changed[:, : int(samples.shape[1] * ratio)], oversampling, float(ratio)


def _levelled(samples: Complex, oversampling: int, quiet: float = 1e-3) -> Complex:
    """The samples less steady tones, at one power, so that no burst or antenna stands out.

    What is below the share `quiet` of the usual power stays quiet.
    """
    samples = samples[:_MOST_ANTENNAS]
    size = _BLOCK * oversampling
    blocks = np.pad(samples, ((0, 0), (0, -samples.shape[1] % size))).reshape(
        len(samples), -1, size
    )
    power = np.vecdot(blocks, blocks).real[..., None]
    floor = quiet * np.quantile(power, 0.9, axis=1, keepdims=True) + 1e-36
    level = (blocks / np.sqrt(power + floor)).reshape(len(samples), -1)[:, : samples.shape[1]]
    spectrum = fft.fft(level.astype(np.complex64))
    size_of = np.abs(spectrum) + 1e-30
    # Repeated frames make a comb. Its teeth set the cap, since cutting them would add ghost frames.
    teeth = np.maximum.reduceat(size_of, np.arange(0, size_of.shape[1], 32), axis=1)
    cap = 2 * np.quantile(teeth, 1 - 0.5 / oversampling, axis=1, keepdims=True)
    return fft.ifft(spectrum * np.minimum(1, cap / size_of))


def _peaks(level: Complex, oversampling: int, sync: Complex, offset: float) -> list[float]:
    """The times at which the sync word explains more of the samples than noise would."""
    stream = Wideband(level, oversampling).filtered(offset)
    halves, length = stream.points[:, :: RATE // 2], sync.shape[1]
    spread = np.zeros((min(len(sync), _MOST_ANTENNAS), 2 * length), np.complex64)
    spread[:, ::2] = sync[:_MOST_ANTENNAS]
    heard = fft.fft(halves)
    strength: Real = np.zeros(halves.shape[1])
    for row in fft.fft(spread, halves.shape[1]).conj():
        strength += (np.abs(fft.ifft(heard * row)) ** 2).sum(axis=0)
    strength, times = strength[: -2 * length], []
    for _ in range(len(strength) // (2 * SILENCE) + 4):
        best = int(strength.argmax())
        if strength[best] > 0 and search.is_heard(halves[:, best : best + 2 * length : 2], sync):
            times.append(best / 2)
        strength[max(best - 2 * length, 0) : best + 2 * length] = 0
    return sorted(times)
