"""Steady tones: someone else's carrier, or the LO that leaks from one of our own radios."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy import fft, ndimage

from hil._dsp.pulse import phasors
from hil._types import Complex, Mask, Real

WINDOW = 512
"""Symbols over which a tone is steady."""
_NEIGHBOURS = 33
_STANDS_OUT = 15.0
_MOST = 4
_ANTENNAS = 4

Values = TypeVar("Values", Real, Complex)


def find_tones(values: Complex, used: Mask, rate: int = 1) -> list[float]:
    """The tones in the `used` ones of (channels, n) values, strongest first, in cycles a value.

    There are `rate` values in a symbol. A tone is a line far above the spectrum around it.
    """
    size, some = WINDOW * rate, values[:_ANTENNAS] * used
    segments = np.pad(some, ((0, 0), (0, -len(used) % size))).reshape(-1, size)
    power = (np.abs(fft.fft(segments * np.hanning(size).astype(np.float32))) ** 2).sum(axis=0)
    around = ndimage.median_filter(power, _NEIGHBOURS, mode="wrap") + 1e-4 * power.max()
    tops = power == ndimage.maximum_filter1d(power, _NEIGHBOURS // 2, mode="wrap")
    lines = np.flatnonzero(tops & (power > _STANDS_OUT * around))
    if not len(lines):
        return []
    fine = fft.next_fast_len(4 * max(len(used), size))
    detail = (np.abs(fft.fft(some, fine)) ** 2).sum(axis=0)
    found = []
    for line in lines[np.argsort(-power[lines])][:_MOST]:
        near = np.arange((line - 1) * fine // size, (line + 1) * fine // size + 1)
        found.append(float(near[detail.take(near, mode="wrap").argmax()] / fine + 0.5) % 1 - 0.5)
    return found


def without_tones(
    values: Complex, used: Mask, tones: Sequence[float], window: int = WINDOW
) -> Complex:
    """`values` less the tones, whose size and phase are followed over `window` used values."""
    if not tones:
        return values
    weight = np.maximum(smoothed(used.astype(np.float32), window), 1e-3)
    for tone in tones:
        rotating = phasors(tone * np.arange(len(used)))
        values = values - rotating * smoothed(values * used * rotating.conj(), window) / weight
    return values


def smoothed(values: Values, window: int) -> Values:
    """The mean along the last axis under a triangle, `window` wide at half its height."""
    for _ in range(2):
        values = ndimage.uniform_filter1d(values, window | 1, mode="constant")
    return values
