"""Interpolation between Chebyshev nodes, for what changes slowly. A span runs from -1 to 1."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from sim_backend._draws import Complex, Real

_TOLERANCE = 2e-4
"""The error of an interpolation, against the part that changes: -74 dB."""
_FLOOR = 2e-5
"""No error need be less than this, against the whole."""
_MOST_GUESSED, _MOST_NODES = 16, 64
_PROBES = 16
"""Of the values' last axis, so many entries tell how fast all of them change."""


def needed(radians: float) -> int:
    """The nodes that follow a phasor which turns so far in half the span."""
    return 1 + bisect_left(range(1, _MOST_NODES), radians, key=_reach)


def followed(function: Callable[[float], Complex], guess: float) -> tuple[Complex, float]:
    """A function at enough nodes to follow it, and the radians of a phasor that needs as many.

    `guess` is of those radians, generous, and 0 for a constant. Unless it promises a straight line,
    the series shows whether it was too low.
    """
    if not guess:
        return function(0.0)[None], 0.0
    if guess < 2 * _reach(2):
        return np.array([function(x) for x in nodes(2).tolist()]), _reach(2)
    count = min(needed(guess / 2), _MOST_GUESSED) * 4 // 3 + 1
    while True:
        values = np.array([function(x) for x in nodes(count).tolist()])
        probes = values[..., :: 1 + values.shape[-1] // _PROBES].reshape(count, -1)
        powers = (np.abs(_analysis(count) @ probes) ** 2).sum(axis=1)
        negligible = max(_TOLERANCE**2 * powers[1:].sum(), _FLOOR**2 * powers[0])
        terms = 1 + int(np.flatnonzero(powers > negligible).max(initial=0))
        if terms < count or count == _MOST_NODES:
            return values, _reach(terms) if terms > 1 else 0.0
        count = min(2 * count, _MOST_NODES)


@cache
def nodes(count: int) -> Real:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def weights(count: int, points: Real) -> Real:
    """(*points, count): what each node's value adds to the value at each point."""
    return (_polynomials(count, points) @ _analysis(count)).astype(np.float32)


def weighted(shares: Real, values: Complex) -> Complex:
    """(points, nodes) weights times (nodes, ...) values, as one product of real matrices."""
    rails = np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)
    total: Complex = (shares @ rails).view(np.complex64)
    return total.reshape(len(shares), *values.shape[1:])


@cache
def _reach(count: int) -> float:
    """The radians at which n nodes' largest error, 2 (radians / 2)^n / n!, is the tolerance."""
    return 2 * math.pow(_TOLERANCE * math.factorial(count) / 2, 1 / count)


def _polynomials(count: int, points: Real) -> Real:
    values: Real = np.cos(np.arccos(points.clip(-1, 1))[..., None] * np.arange(count))
    return values


@cache
def _analysis(count: int) -> Real:
    """The matrix from the values at the nodes to the coefficients of the polynomials."""
    return np.linalg.inv(_polynomials(count, nodes(count)))
