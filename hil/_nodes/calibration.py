"""Carrying the radar's calibration over new LO phases, by way of its own leakage."""

import numpy as np

from hil._dsp.search import energy
from hil._nodes.messages import ArrayGains
from hil._types import Complex

MOST_MISFIT = 0.25
"""Of the leakage's power. Beyond this a channel's phase may be 15 degrees off."""


def carried(gains: ArrayGains, leakage: Complex) -> tuple[ArrayGains, float]:
    """The gains where the (rx, tx) leakage is now this, and the share of it that they do not fit.

    Each channel's phase turns its row or column of the leakage, and its echoes alike. So the
    leakage now, times the conjugate of that at the calibration, has phases of rank one.
    """
    assert gains.leakage is not None
    left, _, right = np.linalg.svd(leakage * gains.leakage.conj())
    rx, tx = (np.exp(1j * np.angle(side * side[0].conj())) for side in (left[:, 0], right[0]))
    turned = gains.leakage * np.outer(rx, tx)
    fit = abs(np.vdot(turned, leakage)) ** 2 / max(energy(turned) * energy(leakage), 1e-300)
    return ArrayGains(gains.rx * rx, gains.tx * tx, turned), 1 - float(fit)
