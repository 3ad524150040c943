"""Iterate a low-rank fit until it settles, while learning the noise that noise_cov leaves out.

That *excess* is the variance of white noise added to every column's covariance. It stands for all
that the model misses: an underestimated covariance, an error in G2, and components not yet found.
Without a covariance it is the whole of the noise. The samples have unit power.
"""

from dataclasses import dataclass

import numpy as np

from solver._fusion.factors import Factors, grow, misfit_of, sweep
from solver._fusion.inputs import Array
from solver._fusion.linalg import power
from solver._fusion.observation import FLOOR, Observation

_MAX_SWEEPS = 300
_GROWING_SWEEPS = 40
"""After this many sweeps the rank may only fall, so no component comes and goes for ever."""

_TOLERANCE = 1e-2
"""A fit has settled when a sweep moves it by this share of its own error variance."""

_FIRST_CEILING = 0.05
_COOLING = 0.75
_PRESSING_SWEEPS = 25


@dataclass(frozen=True, eq=False)
class RankCandidate:
    """A fit, the excess that its misfit shows, and its negative log-evidence."""

    factors: Factors
    excess: float
    score: float


def settle(seen: Observation, fit: Factors, excess: float, most: int) -> RankCandidate:
    """Sweep with the excess that the misfit shows, and add components up to rank ``most``."""
    misfit = misfit_of(seen, fit)
    still, stalled = False, True
    for number in range(_MAX_SWEEPS):
        weights, rank = seen.weights(excess), fit.rank
        growing = (still or stalled) and number < _GROWING_SWEEPS
        if growing and (most <= rank or seen.allowance.spend(seen.growth_work())):
            fit = grow(seen, weights, fit, misfit, most - rank)
        if still and fit.rank == rank:
            break
        last = not seen.allowance.spend(seen.sweep_work(fit.rank))
        fit = sweep(seen, weights, fit)
        previous, misfit = misfit, misfit_of(seen, fit)
        shown = _excess(seen, misfit, fit.fitted, excess)
        steady = abs(shown - excess) <= 0.1 * seen.noise_level + 0.03 * excess
        still = steady and fit.rank == rank and _is_still(weights, misfit - previous, fit)
        stalled = shown > max(0.3 * excess, seen.noise_level)
        excess = shown if number < _GROWING_SWEEPS else (shown + excess) / 2
        if last:
            break
    return _judge(seen, fit, misfit, excess)


def press(seen: Observation, fit: Factors, unexplained: float) -> RankCandidate:
    """Sweep under a falling ceiling on the excess, which starts well below ``unexplained``.

    Near the limit of what the samples determine, `settle` takes the components that it has not
    found for noise, and then cannot see them in it. The ceiling denies it that explanation.
    """
    misfit = misfit_of(seen, fit)
    ceiling = excess = min(_FIRST_CEILING, 0.1 * unexplained)
    for _ in range(_PRESSING_SWEEPS):
        weights = seen.weights(excess)
        last = not seen.allowance.spend(seen.sweep_work(fit.rank))
        fit = sweep(seen, weights, fit)
        previous, misfit = misfit, misfit_of(seen, fit)
        shown = _excess(seen, misfit, fit.fitted, excess)
        cold = excess <= max(0.5 * seen.noise_level, FLOOR)
        if last or not fit.rank or (cold and _is_still(weights, misfit - previous, fit)):
            break
        ceiling = max(_COOLING * ceiling, 0.5 * seen.noise_level)
        excess = min(shown, ceiling)
    return _judge(seen, fit, misfit, shown)


def _is_still(weights: Array, change: Array, fit: Factors) -> bool:
    return bool(np.vdot(weights, power(change)) <= _TOLERANCE * max(fit.fitted, 1.0))


def _judge(seen: Observation, fit: Factors, misfit: Array, excess: float) -> RankCandidate:
    surprise = np.vdot(seen.weights(excess), power(misfit))
    surprise += np.log(seen.variances_kept + excess).sum()
    return RankCandidate(fit, excess, float(surprise + fit.complexity))


def _excess(seen: Observation, misfit: Array, fitted: float, excess: float) -> float:
    """Estimate the excess from the misfit, by Fisher scoring from the last estimate.

    The fit has absorbed ``fitted`` measurements' worth of noise, most of it from the quietest.
    """
    freedom = max(seen.count - fitted, 0.5)
    squares = power(misfit)[seen.present]
    if not seen.coloured:
        return max(float(squares.sum()) / freedom, FLOOR)
    for _ in range(2):
        weights = 1 / (seen.variances_kept + excess)
        spread, left_over = 0.0, np.ones_like(weights)
        for _ in range(4):
            # Newton's method for the fit's error variance, at which the shares left over add up.
            spread += (left_over.sum() - freedom) / (weights @ left_over**2)
            left_over = 1 / (1 + max(spread, 0.0) * weights)
        information = weights**2 * left_over
        surplus = weights**2 @ squares - information @ seen.variances_kept
        excess = max(float(surplus / information.sum()), FLOOR)
    return excess
