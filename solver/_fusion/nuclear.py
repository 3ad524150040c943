"""The two completions by nuclear norm: the paper's baseline, and its whitened relative."""

import numpy as np

from solver._effort import MOST_WORK, check_work
from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import energy
from solver._fusion.observation import Observation
from solver._fusion.splitting import shrink, split

_PENALTY = 0.1
"""The whitened fit's weight on the nuclear norm, over the weight that would shut out all noise."""

_FEWEST_STEPS = 50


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
    work = _step_work(*samples.shape)
    what = f"the nuclear norm of {len(samples)} x {samples.shape[1]} samples"
    check_work(what, _FEWEST_STEPS * work, 'take the method "auto"')
    iterations = min(2000, int(MOST_WORK / work))
    estimate, gap = split(samples, outside_ball, shrink, threshold, tolerance, iterations)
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
    work = _step_work(seen.rows, seen.width) + seen.sweep_work(0)
    estimate, _ = split(
        -towards_samples(np.zeros((seen.columns, seen.rows)), threshold),
        towards_samples,
        lambda point, threshold: seen.expand(shrink(seen.reduce(point), threshold)),
        threshold,
        tolerance=1e-3,
        iterations=min(200, 1 + int(seen.allowance.left / 2 / work)),
    )
    return seen.reduce(estimate)


def _step_work(rows: int, columns: int) -> float:
    short = min(rows, columns)
    return rows * columns * (60 + short / 2) + short**3


def _first_threshold(size: float, sampling: float, singular_values: int) -> float:
    """A threshold near the matrix's typical singular value, where the splitting is fastest."""
    return float(0.35 * size / (sampling * np.sqrt(singular_values)))
