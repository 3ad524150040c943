"""A signal through a MIMO filter that drifts, and onto another clock, by overlap-save.

A frame's fraction of a sample is a phase ramp on its spectrum. Within the frame the two clocks part
by a small fraction more, and the filter drifts a little, which a Taylor series in time covers.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft, special

from sim_backend._draws import Complex, Real, phasors
from sim_backend._waveform import Waveform

Reader = Callable[[int, int], Complex]
"""Gives (channels, stop - start) of the sender's samples."""

_MARGIN = 160
"""Samples in which the roll-off dies away."""
_ROLL_OFF = (0.49, 0.003)
"""Middle and standard deviation, in sample rates: flat to 0.48, and gone at 0.5."""
_TOLERANCE = 4e-4
"""The largest term that the series leaves out, at half the sample rate and a frame's very end."""
_MOST_SLIP = 1e-3
"""Clocks further apart than this are bridged by interpolation instead."""
_BATCH = 2**16
"""Samples of a channel that are worked on at once. More would leave the processor's cache."""


class Frames:
    """For a filter that rings for `memory` samples. `frequencies` are in sample rates."""

    def __init__(self, memory: float) -> None:
        self._margin = _MARGIN + math.ceil(memory)
        self._size = 1 << (8 * self._margin).bit_length()
        self._hop = self._size - 2 * self._margin
        self.frequencies = fft.fftfreq(self._size)

    def batch(self, step: float, most: float) -> int:
        """How many samples to ask `carry` for: whole frames, and at most `most` if one fits."""
        frames = max(int(min(_BATCH / self._size, most * step / self._hop)), 1)
        return max(round(frames * self._hop / step) if _far(step) else frames * self._hop, 1)

    def carry(
        self, read: Reader, position: Callable[[Real], Real], count: int, ends: Complex
    ) -> Complex:
        """(rx, count) samples, of which number k lies at `position(k)` among the sender's.

        `ends` is the filter at sample 0 and at sample `count`: (2, rx, tx, frequencies or 1).
        """
        size, hop, margin = self._size, self._hop, self._margin
        middles = hop * (np.arange(-(-count // hop)) + 0.5)
        positions = position(np.append(middles, [0, hop * len(middles)]))
        first, step = positions[-2], (positions[-1] - positions[-2]) / (hop * len(middles))
        if _far(step):
            return self._bridged(read, first, step, count, ends)
        whole = np.rint(positions[:-2])
        start = math.floor(first) - margin
        sent = read(start, math.ceil(first + step * count) + margin)
        frames = np.zeros((len(sent), len(middles), size), np.complex64)
        for frame, begin in enumerate(whole.astype(int) - size // 2 - start):
            part = sent[:, max(begin, 0) : begin + size]
            frames[:, frame, max(-begin, 0) :][:, : part.shape[1]] = part
        spectra = fft.fft(frames, overwrite_x=True)
        radians, roll_off = _axis(size)
        ramps = phasors(np.outer((positions[:-2] - whole).astype(np.float32), radians))
        ramps *= roll_off
        spectra *= ramps

        terms, change = [_mixed(ends[0], spectra)], ends[1] - ends[0]
        slip = (step - 1) * hop / 2
        derivative = np.complex64(1j * slip) * radians
        drift = _mixed(change * np.float32(hop / 2 / count), spectra) if change.any() else None
        if drift is not None:
            terms[0] += drift * (middles * 2 / hop).astype(np.complex64)[:, None]
        for order in range(1, _orders(np.pi * abs(slip), drift is not None)):
            terms.append(terms[0] * (derivative**order / math.factorial(order)))
            if drift is not None:
                terms[-1] += (
                    drift
                    if order == 1
                    else drift * (derivative ** (order - 1) / math.factorial(order - 1))
                )

        time = (np.arange(-size // 2, size // 2) * 2 / hop).astype(np.complex64)
        total = fft.ifft(terms.pop(), overwrite_x=True)
        while terms:
            total *= time
            total += fft.ifft(terms.pop(), overwrite_x=True)
        return total[..., margin:-margin].reshape(len(total), -1)[:, :count]

    def _bridged(
        self, read: Reader, first: float, step: float, count: int, ends: Complex
    ) -> Complex:
        """Filter at the sender's rate, and fade the margins so that the span can repeat."""
        length = fft.next_fast_len(math.ceil(count * step) + 2 * _MARGIN)
        reach = np.array([-_MARGIN, length - _MARGIN], np.float32) / np.float32(count * step)
        ends = ends[0] + np.multiply.outer(reach, ends[1] - ends[0])
        span = self.carry(read, lambda k: first - _MARGIN + k, length, ends)
        fade = special.ndtr(np.linspace(-4, 4, _MARGIN))
        span[:, :_MARGIN] *= fade
        span[:, -_MARGIN:] *= fade[::-1]
        return Waveform(span).sampler(list(range(len(span))), _MARGIN, step)(0, count)


def _orders(radians: float, drifting: bool) -> int:
    """How many terms the series needs, for a tone that turns so far in half a frame."""
    orders = 1 + drifting
    while radians**orders / math.factorial(orders) > _TOLERANCE:
        orders += 1
    return orders


def _far(step: float) -> bool:
    return abs(step - 1) > _MOST_SLIP


@cache
def _axis(size: int) -> tuple[Real, Complex]:
    frequencies = fft.fftfreq(size)
    roll_off = special.ndtr((_ROLL_OFF[0] - np.abs(frequencies)) / _ROLL_OFF[1])
    return (2 * np.pi * frequencies).astype(np.float32), roll_off.astype(np.complex64)


def _mixed(response: Complex, spectra: Complex) -> Complex:
    """(rx, tx, frequencies or 1) times (tx, frames, frequencies)."""
    if response.shape[2] == 1:
        flat: Complex = np.ascontiguousarray(response[..., 0]) @ spectra.reshape(len(spectra), -1)
        return flat.reshape(-1, *spectra.shape[1:])
    total: Complex = response[:, 0, None] * spectra[0]
    for k in range(1, len(spectra)):
        total += response[:, k, None] * spectra[k]
    return total
