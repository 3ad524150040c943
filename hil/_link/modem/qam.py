"""Gray QAM of unit power, one axis at a time: levels, soft bits, and the information they carry.

`depth` is the bits on each axis, so 1 is QPSK and 3 is 64-QAM. A soft bit is ln P(0) / P(1).
"""

import math
from functools import cache

import numpy as np
from numpy import float32
from numpy.typing import NDArray
from scipy.special import ndtri

from hil._kernels import kernel
from hil._kernels.maths import exp, log
from hil._types import Real

Bits = NDArray[np.uint8]
Soft = NDArray[np.float32]

DEPTHS = range(1, 7)
_SHAPING = 0.92
_CERTAIN = float32(16)
"""No soft bit is larger, so that the code can overrule a sample that was hit unnoticed."""
_CHUNK = 512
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
    return levels(len(bits))[(1 << np.arange(len(bits))[::-1]) @ bits]


def demodulate(depth: int, heard: Real, noise_var: Real) -> Soft:
    """The exact soft bits (depth, n) of amplitudes (n,). `noise_var` is over both axes."""
    soft = np.empty((depth, len(heard)), float32)
    weights = np.broadcast_to(1 / noise_var, heard.shape).astype(float32)
    scratch = np.empty((2 + 2 * depth, _CHUNK), float32)
    _demodulate(levels(depth).astype(float32), heard.astype(float32), weights, scratch, soft)
    return soft


@kernel("f4[::1]", "f4[::1]", "f4[::1]", "f4[:, ::1]", "f4[:, ::1]")
def _demodulate(amplitudes: Soft, heard: Soft, weights: Soft, scratch: Soft, soft: Soft) -> None:
    """Fill `soft` with LLRs. Likelihoods are over the nearest level's, in two `sums` a bit."""
    depth, nearest, likelihood, sums = len(soft), scratch[0], scratch[1], scratch[2:]
    for start in range(0, len(heard), _CHUNK):
        x, weight = heard[start : start + _CHUNK], weights[start:]
        nearest.fill(np.inf)
        sums.fill(0)
        for level in amplitudes:
            for k in range(len(x)):
                nearest[k] = min(nearest[k], abs(x[k] - level))
        for label, level in enumerate(amplitudes):
            for k in range(len(x)):
                apart = abs(x[k] - level)
                cost = (apart - nearest[k]) * (apart + nearest[k]) * weight[k]
                likelihood[k] = exp(-min(cost, float32(40)))
            for bit in range(depth):
                total = sums[2 * bit + (label >> (depth - 1 - bit) & 1)]
                for k in range(len(x)):
                    total[k] += likelihood[k]
        for bit in range(depth):
            zero, one, out = sums[2 * bit], sums[2 * bit + 1], soft[bit, start:]
            for k in range(len(x)):
                out[k] = min(max(log(zero[k] / one[k]), -_CERTAIN), _CERTAIN)


def information(depth: int, snr: Real) -> Real:
    """The bits in a symbol that a decoder of soft bits can reach: the BICM capacity."""
    snr_db = 10 * np.log10(np.maximum(snr, 1e-30))
    bits: Real = np.interp(snr_db, _GRID_DB, _curve(depth), left=0)
    return bits


def knowledge(soft: Soft) -> float:
    """The bits of information in soft bits, if they are as reliable as they claim to be."""
    return soft.size - _entropy(soft.ravel()) / math.log(2)


@kernel("f4[::1]")
def _entropy(soft: Soft) -> float:
    """The soft bits' entropy in nats. Whole numbers may be summed in any order, so faster."""
    total = 0
    for k in range(len(soft)):
        size = min(abs(soft[k]), float32(40))
        odds = exp(-size)
        both = float32(1) + odds
        total += int(np.int32((log(both) + size * odds / both) * float32(2**24)))
    return total / 2**24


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
