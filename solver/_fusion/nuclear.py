"""Noise-bounded nuclear-norm completion, the paper's baseline.

    minimise ||X||_*  subject to  ||mask * (X - samples)||_F <= radius

Douglas-Rachford splitting alternates the shrinkage of singular values with the projection on the
constraint, and Anderson's method extrapolates from the last few steps.
"""

import numpy as np

from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import adjoint, energy

_MEMORY = 10
_MAX_ITERATIONS = 3000
_TOLERANCE = 1e-5
_EXACT_TOLERANCE = 1e-10


def fit_nuclear(samples: Array, mask: Mask, radius: float) -> tuple[Array, bool]:
    """Return the matrix of least nuclear norm near the samples, and whether the search settled."""
    if samples.shape[0] > samples.shape[1]:
        transposed, settled = fit_nuclear(samples.T.copy(), mask.T.copy(), radius)
        return transposed.T, settled
    size = np.sqrt(energy(samples))
    if size <= radius:
        return np.zeros_like(samples), True

    kept = mask.astype(float)
    threshold = 0.3 * size / np.sqrt(samples.shape[0])
    tolerance = _TOLERANCE if radius > 0 else _EXACT_TOLERANCE
    accelerator = _Anderson(samples)
    point = samples
    for _ in range(_MAX_ITERATIONS):
        misfit = kept * point - samples
        distance = np.sqrt(energy(misfit))
        excess = misfit * (1 - radius / distance if distance > radius else 0.0)
        feasible = point - excess
        estimate = _shrink(feasible - excess, threshold)
        step = estimate - feasible
        if energy(step) <= tolerance**2 * energy(estimate):
            return estimate, True
        point = accelerator.advance(point, step)
    return estimate, False


def _shrink(matrix: Array, threshold: float) -> Array:
    """Lower every singular value of a wide matrix by ``threshold``, stopping at zero."""
    powers, vectors = np.linalg.eigh(matrix @ adjoint(matrix))
    first = np.searchsorted(powers, threshold**2, side="right")
    vectors = vectors[:, first:]
    gains = 1 - threshold / np.sqrt(powers[first:])
    shrunk: Array = (vectors * gains) @ (adjoint(vectors) @ matrix)
    return shrunk


class _Anderson:
    """Speeds up ``point += step(point)``, and falls back on it when a step grows."""

    def __init__(self, like: Array) -> None:
        length = like.ravel().view(float).size
        self._step_changes = np.empty((_MEMORY, length))
        self._image_changes = np.empty((_MEMORY, length))
        self._gram = np.empty((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def advance(self, point: Array, step: Array) -> Array:
        """Return the next point to try."""
        flat_step = step.ravel().view(float)
        image = (point + step).ravel().view(float)
        last, self._last = self._last, (flat_step, image)
        if last is not None and self._count and energy(flat_step) > 2 * energy(last[0]):
            self._count, self._last, image = 0, None, last[1]
        elif last is not None:
            slot = self._count % _MEMORY
            self._count += 1
            used = min(self._count, _MEMORY)
            self._step_changes[slot] = flat_step - last[0]
            self._image_changes[slot] = image - last[1]
            changes = self._step_changes[:used]
            self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
            gram = self._gram[:used, :used]
            ridge = 1e-8 * (gram.trace() + energy(flat_step)) * np.eye(used)
            weights = np.linalg.solve(gram + ridge, changes @ flat_step)
            image = image - weights @ self._image_changes[:used]
        return image.view(point.dtype).reshape(point.shape)
