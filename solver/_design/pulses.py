"""What a matched filter makes of a root-raised-cosine pulse, at its own rate or another."""

from itertools import pairwise, product

import numpy as np

from solver._design.arrays import Real

ROLL_OFF = 0.35
_FLAT, _EDGE = (1 - ROLL_OFF) / 2, (1 + ROLL_OFF) / 2


def raised_cosine(times: Real) -> Real:
    """The pulse after the matched filter, written so that it has no 0 / 0."""
    shaping = np.sinc(ROLL_OFF * times + 0.5) + np.sinc(ROLL_OFF * times - 0.5)
    return np.asarray(np.sinc(times) * shaping * (np.pi / 4))


def cross_pulse(times: Real, rate_ratio: float) -> Real:
    """A comm symbol after the radar's matched filter, at `times` in comm symbols from its peak.

    It is the integral of P(f) P(rate_ratio f) exp(2 pi j f t), with f in cycles a comm symbol and
    P the root raised cosine with P(0) = 1. So the waveform's mean power is that of its symbols,
    and a ratio of 1 gives `raised_cosine`. Between its corners P is a cosine, so this is exact.
    """
    top = _EDGE / max(rate_ratio, 1)
    corners = sorted({0.0, top, min(_FLAT, top), min(_FLAT / rate_ratio, top)})
    total = np.zeros(times.shape)
    for low, high in pairwise(corners):
        middle, width = (low + high) / 2, high - low
        (comm, comm_slope), (radar, radar_slope) = _taper(middle, 1), _taper(middle, rate_ratio)
        for first, second in product((1, -1), repeat=2):
            phase = 2 * np.pi * middle * times + first * comm + second * radar
            slope = times + (first * comm_slope + second * radar_slope) / (2 * np.pi)
            total += width / 2 * np.cos(phase) * np.sinc(width * slope)
    return total


def _taper(frequency: float, stretch: float) -> tuple[float, float]:
    """The angle whose cosine is P(stretch f), and its derivative by f."""
    past = max(stretch * frequency - _FLAT, 0)
    return np.pi / 2 * past / ROLL_OFF, np.pi / 2 * stretch / ROLL_OFF * (past > 0)
