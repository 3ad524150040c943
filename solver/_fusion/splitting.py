"""Minimise the nuclear norm plus a convex term, by Douglas-Rachford splitting.

The splitting alternates the shrinkage of singular values with the other term's proximal step.
Anderson's method extrapolates from the last few steps.
"""

from collections.abc import Callable

import numpy as np

from solver._fusion.inputs import Array
from solver._fusion.linalg import adjoint, energy

_MEMORY = 10
_PATIENCE = 40


def split(
    start: Array,
    correction: Callable[[Array, float], Array],
    low_rank_step: Callable[[Array, float], Array],
    threshold: float,
    tolerance: float,
    iterations: int,
) -> tuple[Array, float]:
    """Return the minimiser, and the relative distance left between the two steps' results.

    ``point - correction(point, threshold)`` is the other term's proximal step. The threshold sets
    how fast the splitting converges, and not where to.
    """
    point = last = np.ascontiguousarray(start)
    accelerator = _Anderson(point)
    for number in range(1, iterations + 1):
        excess = correction(point, threshold)
        near_data = point - excess
        estimate = low_rank_step(near_data - excess, threshold)
        step = estimate - near_data
        gap = np.sqrt(energy(step) / max(energy(near_data), np.finfo(float).tiny))
        if gap <= tolerance:
            break
        if number % _PATIENCE == 0:
            # A gap that stays open while the point stands still comes from a singular value far
            # below the threshold.
            drift = energy(near_data - last) / _PATIENCE**2
            last = near_data
            if drift < 0.01 * energy(step):
                point, threshold = near_data + excess / 4, threshold / 4
                accelerator = _Anderson(point)
                continue
        point = accelerator.advance(point, step)
    return estimate, float(gap)


def shrink(matrix: Array, threshold: float) -> Array:
    """Lower every singular value by ``threshold``, stopping at zero."""
    if matrix.shape[0] > matrix.shape[1]:
        return shrink(matrix.T, threshold).T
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
