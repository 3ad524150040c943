"""Small pieces of linear algebra that the fusion methods share."""

from collections.abc import Callable

import numpy as np

from solver._fusion.inputs import Array

_GRADIENT_STEPS = 8

RANK_FLOOR = 1e-6
"""A singular value of the waveforms below this share of the largest is single precision's zero."""


def adjoint(matrices: Array) -> Array:
    """Conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def energy(array: Array) -> float:
    """Squared Frobenius norm."""
    return float(np.vdot(array, array).real)


def power(array: Array) -> Array:
    """Squared magnitude of each entry."""
    return (array * array.conj()).real


def times_rows(rows: Array, matrices: Array) -> Array:
    """Multiply each row vector by its own matrix."""
    return (rows[:, None, :] @ matrices)[:, 0]


def mix(weights: Array, matrices: Array) -> Array:
    """One weighted sum of the stacked ``matrices`` for each row of real ``weights``."""
    flat = np.ascontiguousarray(matrices).reshape(len(matrices), -1)
    sums: Array = (weights @ flat.view(float)).view(matrices.dtype)
    return sums.reshape(len(weights), *matrices.shape[1:])


def row_space(matrix: Array) -> Array:
    """Orthonormal rows that span the rows of ``matrix``."""
    _, values, rows = np.linalg.svd(matrix, full_matrices=False)
    basis: Array = rows[values > RANK_FLOOR * values.max(initial=0.0)]
    return basis


def truncate(matrix: Array, most: int | None) -> tuple[Array, int]:
    """Keep at most ``most`` singular values, and none that is negligible. Also return the rank."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int(np.count_nonzero(values[:most] > 1e-7 * values[0]))
    return (left[:, :rank] * values[:rank]) @ right[:rank], rank


def conjugate_gradients(
    operator: Callable[[Array], Array],
    rough_inverse: Callable[[Array], Array],
    target: Array,
    start: Array,
) -> Array:
    """Move ``start`` towards the solution of ``operator(x) = target`` by conjugate gradients."""
    solution, residual = start, target - operator(start)
    direction = rough_inverse(residual)
    size = first_size = np.vdot(residual, direction).real
    for _ in range(_GRADIENT_STEPS):
        if size <= 1e-3 * first_size:
            break
        image = operator(direction)
        curvature = np.vdot(direction, image).real
        if curvature <= 0:
            break
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * image
        preconditioned = rough_inverse(residual)
        size, last_size = np.vdot(residual, preconditioned).real, size
        direction = preconditioned + size / last_size * direction
    return solution
