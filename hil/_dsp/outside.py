"""Finding other people's packets in a capture or in a block of a stream.

Our signals fill one side of the LO, and their IQ images the mirror of that. A packet shows in the
guard bands beyond both: Wi-Fi in the lower one, and a Bluetooth packet perhaps in the upper alone.
Each band's noise, and what our own signals spill into it, are measured on the same samples.
"""

import numpy as np
from scipy import fft, ndimage

from hil._dsp.pulse import BAND_EDGE, EDGE, INTERMEDIATE, Wideband
from hil._types import Mask, Real

_GUARD = INTERMEDIATE + BAND_EDGE
"""How far from the LO a guard band begins, in symbol rates."""
_NARROWEST, _WIDEST = 0.2, 1.0
_EMPTY = -0.5
"""Below this lies no signal of ours with any CFO that is searched for, but images do."""
_VALUES = 20
"""A band's width times the symbols over which its power is averaged."""
_THRESHOLD, _UPPER_THRESHOLD = 3.0, 10.0
"""Over what is expected. Compression spills into the upper band in spurts."""
_QUIET, _UPPER_QUIET = 0.02, 0.25
"""The share of the time that must be free of packets."""
_LEAST_SPILL, _MOST_SPILL = 3e-4, 0.03
"""A packet that is wider than our signal never has as little as the second in a guard band."""
_IN_BAND = 0.1
_TAIL = 2
"""Symbols by which the matched filter lengthens a packet."""


def flagged_symbols(
    capture: Wideband, cfo: float = 0.0, rounding_var: float = 0.0, length: int | None = None
) -> Mask:
    """For each of the first `length` symbol times, whether outside interference was there.

    Our signals lie within `cfo` of their nominal place. Where noise is too weak to dither the ADC,
    its `rounding_var` in a symbol comes and goes with them.
    """
    length = length or capture.length
    nyquist = capture.spectrum.shape[1] / capture.length / 2
    least = rounding_var * len(capture.spectrum) * 4 / _THRESHOLD

    def density(low: float, high: float) -> Real:
        return _density(capture, low, high)[:length]

    own = density(0.0, 2 * INTERMEDIATE)
    empty_width = min(2.0, 2 * nyquist - 3)
    empty = density(_EMPTY - empty_width, _EMPTY)
    begin = _GUARD + cfo
    width = min(nyquist - begin, _WIDEST)
    guarded = width >= _NARROWEST
    window = round(_VALUES / (width if guarded else empty_width))
    ours = _smoothed(own, window)

    def above(band: Real, quiet: float, threshold: float, most: float) -> tuple[Mask, float]:
        power = _smoothed(band, window)
        noise = max(_floor(power, quiet), least)
        spill = min(max(_floor(power / ours, quiet), _LEAST_SPILL), most)
        raised = power > threshold * np.maximum(noise, spill * ours)
        return raised & (ours > _IN_BAND * power), noise

    lower = density(-begin - width, -begin) if guarded else empty
    flagged, noise = above(lower, _QUIET, _THRESHOLD, _MOST_SPILL)
    # The whole empty side times a packet's ends more finely than a narrow band can.
    flagged &= _smoothed(empty, max(4, round(_VALUES / 2 / empty_width))) > 2 * noise
    if guarded:
        upper = density(begin, begin + width)
        alone, _ = above(upper, _UPPER_QUIET, _UPPER_THRESHOLD, np.inf)
        flagged |= alone & ~ndimage.maximum_filter1d(flagged, 2 * window + 1)
    widened: Mask = ndimage.maximum_filter1d(flagged, 2 * _TAIL + 1)
    return widened


def _density(capture: Wideband, low: float, high: float) -> Real:
    """The power between two frequencies in each symbol time, over the band's width."""
    length = capture.length
    first, count = round(low * length), int((high - low) * length)
    taper = np.sin(np.pi * np.arange(count, dtype=np.float32) / count)
    taper /= np.sqrt(taper @ taper / length)
    part = capture.spectrum[:, first % capture.spectrum.shape[1] :][:, :count]
    points = fft.ifft(part * taper[: part.shape[1]], -(-count // length) * length, norm="forward")
    power = (points.real**2 + points.imag**2).sum(axis=0)
    paired: Real = power if len(power) == length else (power[::2] + power[1::2]) / 2
    return paired


def _smoothed(power: Real, window: int) -> Real:
    """A running mean. The ends, which the filters spoil, take the nearest good value."""
    inner = ndimage.uniform_filter1d(power[EDGE:-EDGE].astype(np.float64), window)
    return np.pad(np.maximum(inner, 1e-100), EDGE, "edge")


def _floor(values: Real, quiet: float) -> float:
    """The mean of the values that no packet has raised."""
    some = values[::4]
    low = np.partition(some, rank := int(quiet * len(some)))[rank]
    return float(some[some <= 4 * low].mean())
