"""Putting boards on the same samples: each one's fraction of a sample, and what it has lost."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from firmware_configs._profiles import ADC_FULL_SCALE
from hil._kernels import kernel
from hil._types import Complex, Counts, Mask, Real

REACH = 8
"""Samples on either side of a point that `resampled` reads."""
LEAST_HOLE = 256
"""Zeros in a row that stand for lost samples. Noise never makes so many."""
_RINGING = 96
_KAISER_BETA, _CHUNK = 6.0, 2048


def board_fractions(delays: Real, weights: Real) -> tuple[Real, Real]:
    """Each RX board's and each TX board's fraction of a sample, from -1/2 to 1/2.

    `delays[r, t]`, in samples, is the sum of the two and of any whole number. The first TX board's
    is 0. On the unit circle such a matrix has rank one.
    """
    left, _, right = np.linalg.svd(weights * np.exp(2j * np.pi * delays))
    rx, tx = left[:, 0] * right[0, 0], right[0] * right[0, 0].conj()
    return np.angle(rx) / (2 * np.pi), np.angle(tx) / (2 * np.pi)


def resampled(counts: Counts, fraction: float) -> Counts:
    """(channels, n, 2) counts as they were `fraction` of a sample later, less `REACH` at each end.

    The filter is a Kaiser-windowed sinc, good to -55 dB up to 0.37 of the sample rate. A count that
    the ADC clipped stays as it is, so that clipping still shows.
    """
    made = np.empty((len(counts), counts.shape[1] - 2 * REACH, 2), np.int16)
    for given, row in zip(counts, made, strict=True):
        _filter(np.require(given, np.int16, ["C", "W"]).ravel(), _taps(fraction), row.ravel())
    return made


def holes(samples: Complex, every: int = 1) -> Mask:
    """Whether one in `every` of (channels, n) samples lies in a run of zeros, or in its ringing."""
    step, places = LEAST_HOLE // 16, np.arange(0, samples.shape[1], every)
    zeros, lost = samples[:, ::step] == 0, np.zeros((len(samples), len(places)), bool)
    for k in np.flatnonzero(zeros.sum(axis=1) >= 15):
        if (runs := ndimage.minimum_filter1d(zeros[k], 15, mode="constant")).any():
            lost[k] = ndimage.maximum_filter1d(runs, 15 + 2 * _RINGING // step)[places // step]
    return lost


@lru_cache(maxsize=16)
def _taps(fraction: float) -> Real:
    lags = np.arange(-REACH, REACH + 1) - fraction
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (lags / (REACH + 0.6)) ** 2)) / np.i0(_KAISER_BETA)
    return np.asarray(np.sinc(lags) * window, np.float32)


@kernel("i2[::1]", "f4[::1]", "i2[::1]")
def _filter(rails: Counts, taps: Real, out: Counts) -> None:
    given, made = np.empty(_CHUNK + 4 * REACH, np.float32), np.empty(_CHUNK, np.float32)
    top = np.float32(ADC_FULL_SCALE - 1)
    for start in range(0, len(out), _CHUNK):
        count, source, target = min(_CHUNK, len(out) - start), rails[start:], out[start:]
        for k in range(count + 4 * REACH):
            given[k] = source[k]
        for k in range(count):
            total = np.float32(0)
            for tap in range(2 * REACH + 1):
                total += taps[tap] * given[k + 2 * tap]
            made[k] = total
        for k in range(count):
            near = given[k + 2 * REACH]
            value = near if abs(near) >= top else min(max(np.rint(made[k]), -top), top)
            target[k] = np.int32(value)
