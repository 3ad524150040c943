"""The errors of a sounded channel that more pilots would not remove, as the pilots show them."""

import numpy as np

from hil._dsp.pulse import EDGE, RATE, Wideband, modulate
from hil._dsp.search import energy
from hil._types import Complex, Mask

_TAPS = 3
"""Symbols on either side that multipath and ripple may reach."""
_MARGIN = 3.0
"""Each part is itself an estimate, so the sum is raised by this factor."""


def bias_var(rest: Complex, used: Mask, known: Complex, matrix: Complex, noise_var: float) -> float:
    """The squared bias of an entry of `matrix`, from the `rest` it left of (repeats, rx, n).

    Multipath: the response at the band's centre is the sum of all taps, and not the first alone.
    Compression: pilots of nearly constant envelope meet another gain than Gaussian symbols do.
    Drift: the channel differs from one repeat to the next.
    """
    counts = used.sum(axis=0)
    weights = np.sqrt(counts)
    rest = rest * used[:, None]
    mean = rest.sum(axis=0) / np.maximum(weights, 1)
    taps = min(_TAPS, int(np.count_nonzero(counts)) // (16 * len(known)))
    lagged = np.vstack([np.roll(known, lag, axis=1) for lag in range(-taps, taps + 1)]) * weights
    inverse = np.linalg.pinv(lagged)
    summed = inverse.reshape(len(inverse), -1, len(known)).sum(axis=1)
    multipath = energy(mean @ summed) - noise_var * len(matrix) * energy(summed)

    cubic, shortfall = _third_order(known)
    cubic = cubic * weights
    cubic = matrix @ (cubic - cubic @ inverse @ lagged)
    size = max(energy(cubic), 1e-300)
    squared = (np.vdot(cubic, mean).real / size) ** 2 + noise_var / 2 / size
    compression = squared * shortfall**2 * energy(matrix)

    whole = used.mean(axis=1) > 0.5
    gains = len(known) / (used[whole] @ (np.abs(known) ** 2).sum(axis=0))
    each = rest[whole] @ known.conj().T * gains[:, None, None]
    drift = (energy(each) - noise_var * matrix.size * gains.sum()) / max(len(each), 1)
    return float(_MARGIN * (max(multipath, 0) + compression + max(drift, 0)) / matrix.size)


def _third_order(known: Complex) -> tuple[Complex, float]:
    """|x|^2 x of the shaped pilots, for x of power 1, and how far its part along x is short of 2.

    It is 2 for Gaussian symbols.
    """
    count = known.shape[1]
    sent = modulate(np.pad(known, ((0, 0), (0, EDGE))), 2 * RATE)
    cubed = sent * np.abs(sent) ** 2 * (known.size / energy(known))
    cubic = Wideband(cubed, 2 * RATE).filtered().points[:, : count * RATE : RATE]
    return cubic, 2 - float(np.vdot(known, cubic).real) / energy(known)
