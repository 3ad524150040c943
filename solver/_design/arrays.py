"""Array types, and the small batched operations that the designs share."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)


def adjoint(matrices: Complex) -> Complex:
    """The conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def abs2(values: Complex) -> Real:
    """|z|^2 of each entry."""
    return (values * values.conj()).real
