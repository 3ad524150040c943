"""Small pieces of linear algebra that the fusion methods share."""

import numpy as np

from solver._fusion.inputs import Array


def adjoint(matrices: Array) -> Array:
    """Conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def energy(array: Array) -> float:
    """Squared Frobenius norm."""
    return float(np.vdot(array, array).real)


def row_space(matrix: Array) -> Array:
    """Orthonormal rows that span the rows of ``matrix``."""
    _, values, rows = np.linalg.svd(matrix, full_matrices=False)
    basis: Array = rows[values > 1e-10 * values.max(initial=0.0)]
    return basis
