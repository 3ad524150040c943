"""Interpolation between Chebyshev nodes, for what changes slowly. A span runs from -1 to 1."""

from functools import cache

import numpy as np

from sim_backend._draws import Complex, Real

_MOST_NODES = 32


def needed(radians: float, tolerance: float) -> int:
    """The nodes that follow a phasor which turns so far in half the span.

    With n of them the error is at most 2 (radians / 2)^n / n!.
    """
    count, error = 1, radians
    while error > tolerance and count < _MOST_NODES:
        count += 1
        error *= radians / 2 / count
    return count


@cache
def nodes(count: int) -> Real:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def weights(count: int, points: Real) -> Real:
    """(*points, count): what each node's value adds to the value at each point."""
    return (_polynomials(count, points) @ _analysis(count)).astype(np.float32)


def weighted(shares: Real, values: Complex) -> Complex:
    """(points, nodes) weights times (nodes, ...) values, as one product of real matrices."""
    rails = np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)
    total: Complex = np.dot(shares, rails).view(np.complex64)
    return total.reshape(len(shares), *values.shape[1:])


def _polynomials(count: int, points: Real) -> Real:
    return np.cos(np.arccos(points.clip(-1, 1))[..., None] * np.arange(count))


@cache
def _analysis(count: int) -> Real:
    """From the values at the nodes to the coefficients of the polynomials."""
    return np.linalg.inv(_polynomials(count, nodes(count)))
