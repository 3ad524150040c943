"""The two completions by nuclear norm: the paper's baseline, and its whitened relative."""

import numpy as np

from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import energy
from solver._fusion.observation import Observation
from solver._fusion.splitting import shrink, split

_PENALTY = 0.1
"""The whitened fit's weight on the nuclear norm, over the weight that would shut out all noise."""


def fit_nuclear(samples: Array, mask: Mask, radius: float) -> tuple[Array, bool]:
    """Minimise ||X||_* subject to ||mask * (X - samples)||_F <= radius.

    Returns X, and whether the search settled.
    """
    size = np.sqrt(energy(samples))
    if size <= radius:
        return np.zeros_like(samples), True
    kept = mask.astype(samples.dtype)

    def outside_ball(point: Array, _threshold: float) -> Array:
        misfit = kept * point - samples
        distance = np.sqrt(energy(misfit))
        excess: Array = misfit * (1 - radius / distance if distance > radius else 0.0)
        return excess

    threshold = _first_threshold(size, mask.mean(), min(samples.shape))
    tolerance = 1e-6 if radius > 0 else 1e-9
    estimate, gap = split(samples, outside_ball, shrink, threshold, tolerance, iterations=2000)
    return estimate, gap <= 1e-5


def fit_whitened_nuclear(seen: Observation) -> Array:
    """Roughly minimise the whitened squared misfit plus a multiple of the nuclear norm.

    Returns the unknown transposed, as (width, rows).
    """
    weights = seen.weights(1e-6)
    noise_edge = np.sqrt(seen.rows) + np.sqrt(seen.width)
    penalty = _PENALTY * noise_edge * np.sqrt(weights.sum() / (seen.rows * seen.columns))

    def towards_samples(point: Array, threshold: float) -> Array:
        gains = weights / (weights + penalty / threshold)
        return seen.scatter(gains * (seen.measure(point) - seen.values))

    threshold = _first_threshold(np.sqrt(seen.count), seen.sampling, min(seen.rows, seen.width))
    estimate, _ = split(
        -towards_samples(np.zeros((seen.columns, seen.rows)), threshold),
        towards_samples,
        lambda point, threshold: seen.expand(shrink(seen.reduce(point), threshold)),
        threshold,
        tolerance=1e-3,
        iterations=200,
    )
    return seen.reduce(estimate)


def _first_threshold(size: float, sampling: float, singular_values: int) -> float:
    """The splitting is fastest with a threshold near the whole matrix's typical singular value."""
    return float(0.35 * size / (sampling * np.sqrt(singular_values)))
