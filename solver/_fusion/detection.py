"""Decide how many targets a response holds.

A completed matrix does not err like white noise. Its error shares the targets' row and column
spaces, so in the plane of receive angle against transmit angle it lies along the lines through each
target. A target is therefore tested against the residual in its own receive beam and in its own
transmit beam, as well as against the whole residual: a cross-shaped CFAR detector.
"""

import numpy as np

from solver._effort import MOST_WORK
from solver._fusion.arrays import AngleFit, TargetResponse
from solver._fusion.inputs import Array
from solver._fusion.linalg import adjoint, energy

FALSE_ALARM = 1e-3
"""The default chance, at most, that noise passes one test anywhere in the field of view."""

_DYNAMIC_RANGE = 1e-10
"""A target with less than this share of the response's energy is taken for rounding error."""

_FEWEST_CELLS = 3
"""A beam with fewer free cells than this cannot tell its own noise level."""

_LAST_HOPE = 0.75 * MOST_WORK
"""On a long, thin array noise looks like many weak targets. With only this much work left, the
search no longer follows them."""


def most_targets(response: TargetResponse) -> int:
    """The most targets that the virtual array determines uniquely."""
    return min(response.aperture, response.data.size) // 2


def add_target(response: TargetResponse, fit: AngleFit) -> AngleFit:
    """Add the strongest target in the residual, and refine all of them together."""
    return response.refine(np.append(fit.sines, response.strongest(fit.residual)))


def detect(response: TargetResponse, noise_var: float | None) -> AngleFit:
    """Return the largest set of targets in which each one stands out from the noise."""
    most = most_targets(response)
    best = fit = response.fit(np.empty(0))
    floor = _DYNAMIC_RANGE * fit.cost
    while len(fit.sines) < most and fit.cost > floor:
        previous, fit = fit, add_target(response, fit)
        gain = previous.cost - fit.cost
        if gain > max(floor, _thresholds(response, fit, noise_var)[-1]):
            best = fit
        elif gain < 0.5 * previous.cost / (most - len(previous.sines)):
            # Targets not yet found raise the thresholds, so one miss does not end the search.
            # But a residual made of targets would have given up more than this.
            break
        elif response.allowance.left < _LAST_HOPE and _could_be_noise(response, gain, fit):
            break
    return _prune(response, best, noise_var, floor)


def _could_be_noise(response: TargetResponse, gain: float, fit: AngleFit) -> bool:
    return gain * response.data.size < _exponent(response) * fit.cost


def _exponent(response: TargetResponse) -> float:
    return float(np.log(3 * response.aperture / (response.false_alarm or FALSE_ALARM)))


def _prune(
    response: TargetResponse, fit: AngleFit, noise_var: float | None, floor: float
) -> AngleFit:
    """Drop the targets that later ones have made unnecessary."""
    while len(fit.sines):
        thresholds = np.maximum(_thresholds(response, fit, noise_var), floor)
        without = [response.fit(np.delete(fit.sines, k)) for k in range(len(fit.sines))]
        margins = (np.array([other.cost for other in without]) - fit.cost) / thresholds
        weakest = int(np.argmin(margins))
        smaller = response.refine(without[weakest].sines)
        if smaller.cost - fit.cost > thresholds[weakest]:
            break
        fit = smaller
    return fit


def _thresholds(response: TargetResponse, fit: AngleFit, noise_var: float | None) -> Array:
    """The energy that each target of the fit must explain."""
    count = len(fit.sines)
    rows, columns = response.data.shape
    exponent = _exponent(response)
    receive, transmit = response.steering(fit.sines)
    receive_beams = np.sum(np.abs(adjoint(receive) @ fit.residual) ** 2, axis=1) / rows
    transmit_beams = np.sum(np.abs(fit.residual @ transmit.conj()) ** 2, axis=0)
    transmit_beams /= np.sum(np.abs(transmit) ** 2, axis=0) + np.finfo(float).tiny

    references = [(np.full(count, energy(fit.residual)), rows * columns - 1.5 * count)]
    for beams, cells in ((receive_beams, columns - 1.0), (transmit_beams, rows - 1.0)):
        if cells >= _FEWEST_CELLS:
            references.append((beams, cells))
    # Over n cells of total energy E, noise exceeds t E with probability (1 + t)^-n.
    blind = np.max([total * np.expm1(exponent / cells) for total, cells in references], axis=0)
    if noise_var is None:
        return np.asarray(blind)
    white = exponent * noise_var * response.noise_gain
    concentrated = white * rows * columns / (rows + columns - 1)
    measured = np.max([total * exponent / cells for total, cells in references], axis=0)
    return np.asarray(np.maximum(np.clip(blind, white, concentrated), measured))
