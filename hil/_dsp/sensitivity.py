"""The radar's sensitivity: the SNR that an echo has behind the filter that looks for it.

With the echo's kept entries s, the filter w and a disturbance of covariance R, that is
|w^H s|^2 / w^H R w. The best filter, w = R^-1 s, gives s^H R^-1 s. R comes from the samples.
"""

import numpy as np
from msgspec import Struct
from scipy import special

from hil._dsp.slow_time import fast_part
from hil._types import Complex, Mask, Real

BEARING_SINES = np.sin(np.radians(np.linspace(-60, 60, 41)))
"""The bearings over which it is averaged, in dB."""
MOST_CORRELATED = 128
"""Of more entries than this, a stream's filter knows only the variances."""
_FEWEST = 64


class Fluctuation(Struct):
    """(n, entries) pulses less their echoes, whose outer products add up to `freedom` R."""

    rest: Complex
    freedom: float

    @classmethod
    def of(cls, pulses: Complex, used: Mask, band: float) -> "Fluctuation":
        """What varies in the `used` pulses beyond echoes in `band`, or if few about their mean."""
        about_mean = pulses - pulses[used].mean(axis=0)
        rest, freedom = fast_part(about_mean, used, band)
        return cls(rest, freedom) if freedom else cls(about_mean[used], float(used.sum()) - 1)

    def at_most(self, values: int) -> "Fluctuation":
        """Evenly spaced pulses, with about that many values in all."""
        rest = self.rest[:: max(1, min(self.rest.size // values, len(self.rest) // _FEWEST))]
        return Fluctuation(rest.astype(np.complex64), self.freedom * len(rest) / len(self.rest))

    def filtered_snr(self, signatures: Complex, filters: Complex) -> Real:
        """Behind given filters, which are (entries, bearings) as the echoes' entries are.

        It is scaled so that its mean in dB has no bias, however few the pulses.
        """
        gain = np.abs(np.sum(filters.conj() * signatures, axis=0)) ** 2
        noise = np.sum(np.abs(self.rest @ filters.conj()) ** 2, axis=0)
        snr: Real = gain * np.exp(special.digamma(self.freedom)) / (noise + 1e-200)
        return snr

    def adaptive_snr(self, signatures: Complex) -> Real:
        """Behind filters that are made from these pulses, as a stream's are."""
        rest, entries = np.asarray(self.rest, complex), len(signatures)
        variances = np.sum(np.abs(rest) ** 2, axis=0) / self.freedom + 1e-300
        if entries > min(MOST_CORRELATED, self.freedom / 1.5):
            return self.filtered_snr(signatures, signatures / variances[:, None])
        root = np.linalg.cholesky(rest.T @ rest.conj() / self.freedom + np.diag(1e-9 * variances))
        return whitened_snr(np.linalg.solve(root, signatures), self.freedom)


def whitened_snr(whitened: Complex, freedom: float) -> Real:
    """s^H R^-1 s of whitened signatures, without the bias of an R that was estimated."""
    snr: Real = np.sum(np.abs(whitened) ** 2, axis=0) * (1 - len(whitened) / freedom)
    return snr


def mean_db(snr: Real) -> float:
    """The mean in dB. A bearing in a null of the waveforms counts as 60 dB under the best."""
    return float(np.mean(10 * np.log10(snr + 1e-6 * snr.max() + 1e-300)))
