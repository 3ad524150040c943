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
    rest, freedom = fast_part(pulses, used, band)
    return (rest.real**2 + rest.imag**2).sum(axis=0) / max(freedom, 1), freedom


def fast_part(pulses: Complex, used: Mask, band: float) -> tuple[Complex, float]:
    """The `used` pulses less their echoes, and the degrees of freedom left in each entry."""
    rests, freedom = [np.zeros((0, 2 * pulses.shape[1]))], 0
    for part in np.array_split(np.arange(len(pulses)), max(1, -(-len(pulses) // _LONGEST))):
        slow = _slow_sequences(len(part), band)[used[part]]
        if len(slow) <= slow.shape[1]:
            continue
        basis = np.linalg.qr(slow)[0]
        values = pulses[part][used[part]].astype(np.complex128, order="C").view(np.float64)
        rests.append(values - basis @ (basis.T @ values))
        freedom += len(slow) - slow.shape[1]
    return np.vstack(rests).view(np.complex128), float(freedom)


@lru_cache(maxsize=16)
def _slow_sequences(length: int, band: float) -> Real:
    """The Slepian sequences that span the band: (length, count)."""
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    shares, sequences = np.linalg.eigh(np.sinc(2 * band * lags))
    return sequences[:, shares > _LEFT * length]
