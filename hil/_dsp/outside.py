"""Finding other people's packets in a capture.

They are wide, and our signals fill only one side of the LO. So the other side shows them, however
loud the radar and the link are.
"""

import numpy as np
from scipy import fft

from hil._dsp.pulse import Wideband
from hil._types import Complex, Mask, Real

_HIGHEST = -0.5
"""The empty side ends here, below a signal with any carrier offset that is searched for."""
_VALUES = 32
"""Independent values in each estimate of its power."""
_THRESHOLD = 3.0
_QUIET_SHARE = 0.2
_IMAGE = 1e-3
"""Of our own signals' power, what IQ imbalance and distortion may put on the empty side."""


def flagged_symbols(capture: Wideband) -> Mask:
    """For each symbol time of the capture, whether outside interference was there."""
    length, (channels, bins) = capture.length, capture.spectrum.shape
    width = min(2.0, bins / length - 3)
    count = int(width * length)
    empty = capture.spectrum[:, int(_HIGHEST * length) - count : int(_HIGHEST * length)]
    taper = np.sin(np.pi * np.arange(count, dtype=np.float32) / count) ** 0.5
    window = max(4, round(_VALUES / channels / width))
    power = _smoothed(_powers(empty * taper, length), window)
    own = _smoothed(_powers(capture.spectrum[:, : 2 * length], length), window)
    flagged: Mask = power > _THRESHOLD * np.quantile(power, _QUIET_SHARE) + _IMAGE * own
    return flagged


def _powers(spectrum: Complex, length: int) -> Real:
    points = fft.ifft(spectrum, 2 * length, norm="forward")
    power = (points.real**2 + points.imag**2).sum(axis=0)
    paired: Real = power[::2] + power[1::2]
    return paired


def _smoothed(values: Real, window: int) -> Real:
    return np.convolve(values, np.full(window, 1 / window, np.float32), "same")
