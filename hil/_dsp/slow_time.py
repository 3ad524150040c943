"""Along the pulses, echoes change slowly and the link's symbols do not. That tells them apart."""

from functools import lru_cache

import numpy as np

from hil._types import Complex, Mask, Real

_LONGEST = 320
_LEFT = 1e-7
"""Of an echo's energy, about this much is not taken out."""


def fast_power(pulses: Complex, used: Mask, band: float) -> tuple[Real, float]:
    """Each entry's variance over the `used` ones of (n, entries) pulses, echoes taken out.

    An echo is whatever lies within `band` cycles a pulse of zero Doppler. The estimate is unbiased
    for anything that is white along the pulses. Its degrees of freedom are returned with it.
    """
    total, freedom = np.zeros(pulses.shape[1]), 0
    for part in np.array_split(np.arange(len(pulses)), max(1, -(-len(pulses) // _LONGEST))):
        slow = _slow_sequences(len(part), band)[used[part]]
        if len(slow) <= slow.shape[1]:
            continue
        basis = np.linalg.qr(slow)[0]
        values = pulses[part][used[part]].astype(np.complex128, order="C").view(np.float64)
        rest = values - basis @ (basis.T @ values)
        total += (rest**2).sum(axis=0).reshape(-1, 2).sum(axis=1)
        freedom += len(slow) - slow.shape[1]
    return total / max(freedom, 1), float(freedom)


@lru_cache(maxsize=16)
def _slow_sequences(length: int, band: float) -> Real:
    """The Slepian sequences that span the band: (length, count)."""
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    shares, sequences = np.linalg.eigh(np.sinc(2 * band * lags))
    slow: Real = sequences[:, shares > _LEFT * length]
    return slow
