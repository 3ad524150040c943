"""Array aliases. Shapes are given where an array is declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Counts = NDArray[np.int16]
"""Converter output, (channels, samples, 2): I then Q, from -2048 to 2047."""


def as_pairs(values: Complex) -> list[tuple[float, float]]:
    """Complex numbers as JSON holds them: real, then imaginary."""
    return [(float(value.real), float(value.imag)) for value in values]
