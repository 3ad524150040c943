"""Gray QAM of unit power, one axis at a time: levels, soft bits, and the information they carry.

`depth` is the bits on each axis, so 1 is QPSK and 3 is 64-QAM. A soft bit is ln P(0) / P(1).
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from hil._types import Real

Bits = NDArray[np.uint8]
Soft = NDArray[np.float32]

DEPTHS = range(1, 7)
_SHAPING = 0.92
_CERTAIN = 16.0
"""No soft bit is larger, so that the code can overrule a sample that was hit unnoticed."""
_GRID_DB = np.arange(-30.0, 50.1, 0.5)


@cache
def levels(depth: int) -> Real:
    """One axis's amplitude for each label, of mean square 1/2. Neighbours differ in one bit.

    They are the quantiles of a Gaussian cut to its middle 92%. At the SNRs where each depth is
    used, that carries up to 0.6 dB more than even spacing.
    """
    place = np.arange(2**depth)
    ordered = ndtri(0.5 + _SHAPING * ((place + 0.5) / 2**depth - 0.5))
    amplitudes = np.empty(2**depth)
    amplitudes[place ^ (place >> 1)] = ordered / np.sqrt(2 * np.mean(ordered**2))
    amplitudes.flags.writeable = False
    return amplitudes


def modulate(bits: Bits) -> Real:
    """Bits (depth, n), the sign's first, as amplitudes (n,)."""
    amplitudes: Real = levels(len(bits))[(1 << np.arange(len(bits))[::-1]) @ bits]
    return amplitudes


def demodulate(depth: int, heard: Real, noise_var: Real) -> Soft:
    """The exact soft bits (depth, n) of amplitudes (n,). `noise_var` is over both axes."""
    cost = levels(depth).astype(np.float32)[:, None] - heard.astype(np.float32)
    cost *= cost
    cost -= cost.min(axis=0)
    cost *= (-1 / noise_var).astype(np.float32)
    # The floor keeps clear of subnormal numbers, which are slow.
    likelihood = np.exp(np.maximum(cost, -40, out=cost), out=cost)
    ones = _labels(depth)
    soft: Soft = np.log(((1 - ones) @ likelihood) / (ones @ likelihood))
    return soft.clip(-_CERTAIN, _CERTAIN)


def information(depth: int, snr: Real) -> Real:
    """The bits in a symbol that a decoder of soft bits can reach: the BICM capacity."""
    snr_db = 10 * np.log10(np.maximum(snr, 1e-30))
    bits: Real = np.interp(snr_db, _GRID_DB, _curve(depth), left=0)
    return bits


def knowledge(soft: Soft) -> float:
    """The bits of information in soft bits, if they are as reliable as they claim to be."""
    size = np.minimum(np.abs(soft), np.float32(40))
    odds = np.exp(-size)
    both = 1 + odds
    entropy = np.log(both) + size * odds / both
    return float(soft.size - entropy.sum(dtype=np.float64) / np.log(2))


@cache
def _labels(depth: int) -> Soft:
    return ((np.arange(2**depth) >> np.arange(depth)[::-1, None]) & 1).astype(np.float32)


@cache
def _curve(depth: int) -> Real:
    """`information` on the grid, by Gauss-Hermite quadrature over the noise."""
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    amplitudes, ones = levels(depth), _labels(depth).T
    curve = np.empty(len(_GRID_DB))
    for at, gain in enumerate(10 ** (_GRID_DB / 20)):
        apart = gain * (amplitudes[:, None] - amplitudes)
        likelihood = np.exp(-np.minimum((apart[:, None] + nodes[:, None]) ** 2, 200))
        right = np.where(ones[:, None], likelihood @ ones, likelihood @ (1 - ones))
        lost = np.log2(likelihood.sum(axis=-1, keepdims=True) / right).sum(axis=-1)
        curve[at] = 2 * (depth - np.mean(lost @ weights) / np.sqrt(np.pi))
    return curve
