"""How much each pulse, and each kept entry, should count. The samples themselves say."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from hil._dsp.sensitivity import MOST_CORRELATED, Fluctuation, whitened_snr
from hil._types import Complex, Mask, Real

_SMOOTHED = 33
_QUIET_SHARE = 0.05
_SCATTER = 2.0
"""A level within this factor of the quietest is taken for the same level."""
_OUTLIER = 6.0
_CORRELATED = 1 + 2 * (4 / 6) ** 2 + 2 * (1 / 6) ** 2
"""So many second differences of white noise are worth one independent value."""
_ROUNDING = 1e-13
"""Of the samples' power. Single precision leaves less than this."""


@dataclass(frozen=True)
class Disturbance:
    """The noise and interference in a run of pulses. `weights`, one a pulse, sum to 1.

    `root` is the Cholesky factor of the covariance of the entries' weighted mean. With many
    entries, or few pulses, it is a vector: their standard deviations. The outer products of the
    rows of `samples` add up to that covariance.
    """

    weights: Real
    root: Complex
    samples: Complex

    def whitened(self, columns: Complex, adjoint: bool = False) -> Complex:
        """(entries, n) values, in units in which the weighted mean has white noise of power 1."""
        if self.root.ndim == 1:
            return columns / self.root[:, None]
        return linalg.solve_triangular(self.root, columns, "C" if adjoint else "N", lower=True)

    def snr(self, signatures: Complex) -> Real:
        """The SNR in each clean pulse of echoes with these (entries, n) values, whitened."""
        whitened, pulses = self.whitened(signatures), np.count_nonzero(self.weights)
        freedom = _effective_count(self.weights) / _CORRELATED
        if self.root.ndim == 2:
            return whitened_snr(whitened, freedom) / pulses
        spread = Fluctuation(self.samples * freedom**0.5, freedom)
        return spread.filtered_snr(signatures, self.whitened(whitened)) / pulses


def measure_disturbance(pulses: Complex, clean: Mask) -> Disturbance | None:
    """The disturbance in (n, entries) pulses, by second differences, which echoes hardly reach.

    None if too few `clean` pulses follow one another, or all are zero.
    """
    known = np.flatnonzero(clean[:-2] & clean[1:-1] & clean[2:]) + 1
    floor = _ROUNDING * float(np.mean(_power(pulses[known[::16]]))) if len(known) else 0.0
    if len(known) < _SMOOTHED or not floor:
        return None
    fast = np.diff(pulses, 2, axis=0)[known - 1] * np.float32(6**-0.5)
    power = _power(fast) + np.float32(floor)
    weights = np.ones(len(known), np.float32)
    for _ in range(2):
        variances = weights**2 @ power / np.sum(weights**2)
        weights = _inverse_levels(power @ (1 / variances))
    # Beside a flagged pulse there is no difference, so the worse neighbour counts.
    after = np.searchsorted(known, np.arange(len(pulses))).clip(max=len(known) - 1)
    every = clean * np.minimum(weights[after], weights[(after - 1).clip(min=0)]).astype(float)
    every /= every.sum()
    shares = every[known] * np.sqrt(np.sum(every**2) / np.sum(every[known] ** 2))
    entries, weighted = pulses.shape[1], fast * shares[:, None]
    if entries > min(MOST_CORRELATED, _effective_count(shares) / 16):
        return Disturbance(every, np.sqrt(shares**2 @ power).astype(complex), weighted)
    covariance = weighted.T @ weighted.conj() + floor * np.sum(shares**2) * np.eye(entries)
    return Disturbance(every, np.linalg.cholesky(covariance), weighted)


def _inverse_levels(power: Real) -> Real:
    """Each pulse's weight, at most 1: lower in a loud stretch, and for a single loud pulse."""
    level = ndimage.uniform_filter1d(power.astype(float), _SMOOTHED)
    quiet = _SCATTER * np.quantile(level, _QUIET_SHARE)
    inverse: Real = quiet / np.maximum(np.maximum(level, power / _OUTLIER), quiet)
    return inverse.astype(np.float32)


def _effective_count(weights: Real) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _power(values: Complex) -> Real:
    return values.real**2 + values.imag**2
