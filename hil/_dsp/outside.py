"""Finding other people's packets in a capture or in a block of a stream.

Our signals fill one side of the LO, and their IQ images the mirror of that. A packet shows in the
guard bands beyond both: Wi-Fi in the lower one, and a Bluetooth packet perhaps in the upper alone.
Each band's noise, and what our own signals spill into it, are measured on the same samples.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from hil._dsp.pulse import BAND_EDGE, EDGE, INTERMEDIATE, Wideband
from hil._types import Complex, Mask, Real

_GUARD = INTERMEDIATE + BAND_EDGE
"""How far from the LO a guard band begins, in symbol rates."""
_NARROWEST = 0.2
"""Where a CFO leaves less of a guard band, the lowest band stands in for it, images and all."""
_VALUES = 20
"""A band's width times the symbols over which its power is averaged."""
_MOST_SPILL = 0.03
"""A packet that is wider than our signal never has so little of its power in a guard band."""
_IN_BAND = 0.1
_FINE = 3
_CELL = 2
"""Symbols that are judged together. The matched filter lengthens a packet by as many."""


class _Detector(NamedTuple):
    """A detector: a band is raised at `threshold` times its noise, or its spill if more.

    Both are measured in the share of the time that is taken to be `quiet`.
    """

    threshold: float
    quiet: float
    least_spill: float
    most_spill: float


_LOWER = _Detector(3.0, 0.01, 5e-5, _MOST_SPILL)
_UNGUARDED = _Detector(3.0, 0.01, 3e-4, _MOST_SPILL)
_UPPER = _Detector(10.0, 0.25, 3e-4, np.inf)
"""Compression spills there in spurts, and so does a signal whose carrier has drifted."""


def flagged_symbols(
    capture: Wideband,
    cfo: float = 0.0,
    rounding_var: float = 0.0,
    length: int | None = None,
    every: int = 1,
) -> Mask:
    """For each of the first `length` symbol times, whether outside interference was there.

    Our signals lie within `cfo` of their nominal place. Where noise is too weak to dither the ADC,
    its `rounding_var` in a symbol comes and goes with them. One channel in `every` is used.
    """
    length, spectrum = length or capture.length, capture.spectrum[::every]
    nyquist, begin = capture.spectrum.shape[1] / capture.length / 2, _GUARD + cfo
    width = min(nyquist - begin, 1.0)
    guarded = width >= _NARROWEST
    window = round(_VALUES / (width if guarded else 1.0) / _CELL)

    lowest = -min(nyquist, 2.5), 1.0
    bands = [
        (INTERMEDIATE - 0.5, 1.0),
        lowest,
        *[(-begin - width, width), (begin, width)] * guarded,
    ]
    ours, widest, *guards = _densities(spectrum, capture.length, bands)[:, : length // _CELL]
    ours = _smoothed(ours, window)

    def raised(band: Real, test: _Detector) -> tuple[Mask, float]:
        noise = max(_floor(band, test.quiet), 4 / 3 * rounding_var * len(spectrum))
        spill = min(max(_floor(band / ours, test.quiet), test.least_spill), test.most_spill)
        above = band > test.threshold * np.maximum(noise, spill * ours)
        return above & (ours > _IN_BAND * band), noise

    if guarded:
        flagged, noise = raised(_smoothed(guards[0], window), _LOWER)
    else:
        flagged, noise = raised(_smoothed(widest, window), _UNGUARDED)
    if flagged.any():  # A wide band and a short mean time a packet's ends more finely.
        flagged &= _smoothed(widest, _FINE) > 2.5 * noise
    if guarded and (alone := raised(_smoothed(guards[1], window), _UPPER)[0]).any():
        flagged |= alone & ~ndimage.maximum_filter1d(flagged, 2 * window + 1)
    cells = flagged.copy()
    cells[1:] |= flagged[:-1]
    cells[:-1] |= flagged[1:]
    return np.concatenate([cells.repeat(_CELL), cells[-1:].repeat(length % _CELL)])


def _densities(spectrum: Complex, length: int, bands: list[tuple[float, float]]) -> Real:
    """The power density in each cell, for each (low, width) band at most 1 wide."""
    channels, bins = spectrum.shape
    lines = np.zeros((len(bands), channels, length), np.complex64)
    for line, (low, width) in zip(lines, bands, strict=True):
        part = spectrum[:, round(low * length) % bins :][:, : int(width * length) // 16 * 16]
        np.multiply(part, _taper(part.shape[1], length), out=line[:, : part.shape[1]])
    rails = fft.ifft(lines, norm="forward", overwrite_x=True).view(np.float32)
    cells = rails[..., : length // _CELL * 2 * _CELL].reshape(len(bands), channels, -1, 2 * _CELL)
    power: Real = (np.square(cells, out=cells) @ np.full(2 * _CELL, 1 / _CELL, "f")).sum(axis=1)
    return power


@lru_cache(maxsize=8)
def _taper(count: int, length: int) -> Real:
    taper = np.sin(np.pi * np.arange(count, dtype=np.float32) / count)
    scaled: Real = taper / np.sqrt(taper @ taper / length)
    return scaled


def _smoothed(power: Real, window: int) -> Real:
    """A running mean. The ends, which the filters spoil, take the nearest good value."""
    edge, means = EDGE // _CELL, np.empty(len(power))
    ndimage.uniform_filter1d(power[edge:-edge], window, output=means[edge:-edge])
    means[:edge], means[-edge:] = means[edge], means[-edge - 1]
    return np.maximum(means, 1e-100, out=means)


def _floor(values: Real, quiet: float) -> float:
    """The mean of the values that no packet has raised."""
    some = np.sort(values[::4])
    count = some.searchsorted(4 * some[int(quiet * len(some))], "right")
    return float(some[:count].sum() / count)
