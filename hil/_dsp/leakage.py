"""Following the phase of the radar's own leakage, as its TX LO drifts against its RX LO."""

import numpy as np

from hil._dsp import search
from hil._types import Complex

_CLEARER = 10.0
"""How much simpler a rotation must make the echo before it is believed."""
_TURNS = np.linspace(-0.5, 0.5, 101)


def leakage_rotation(
    response: Complex, background: Complex, error_var: float, guess: float
) -> float:
    """The angle by which the (rx, tx) `background` has rotated within `response`.

    Their inner product will not do, since the targets' echo pulls it aside. But that echo has low
    rank, and leakage that is left over raises the rank. Where no angle is clearly best, as with one
    antenna, the `guess` stands. `error_var` is the noise in one entry of their difference.
    """
    if min(response.shape) < 2:
        return guess
    floor = error_var * max(response.shape) + 1e-300

    def simplicity(angle: float) -> float:
        echo = response - np.exp(1j * angle) * background
        return -float(np.log(np.linalg.svd(echo, compute_uv=False) ** 2 + floor).sum())

    best = max([guess, *(np.angle(np.vdot(background, response)) + _TURNS)], key=simplicity)
    for step in (0.005, 0.001):
        best = search.climb(simplicity, best, step)
    return float(best) if simplicity(best) - simplicity(guess) > np.log(_CLEARER) else guess
