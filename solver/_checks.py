"""Argument checks. Each returns a clean value or raises a ValueError that names the argument."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver._effort import check_entries

# One entry for each axis: a name (any length), or a name with the length that it must have.
Axes = tuple[str | tuple[str, int], ...]

SOLVER_ROUNDING = 1e-3
"""The share by which a first-order convex solver, such as SCS, may miss a constraint."""
FLOAT_ROUNDING = 1e-6
"""What a few operations in single precision leave of a number near 1."""


def _describe(axes: Axes) -> str:
    names = (axis if isinstance(axis, str) else f"{axis[0]} = {axis[1]}" for axis in axes)
    return f"({', '.join(names)})"


def _numeric(name: str, value: object, axes: Axes) -> NDArray[np.generic]:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, MemoryError):
        array = None
    if array is None or array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers with shape {_describe(axes)}")
    fits = array.ndim == len(axes) and array.size > 0
    for axis, length in zip(axes, array.shape, strict=False):
        fits = fits and (isinstance(axis, str) or axis[1] == length)
    if not fits:
        empty = ", which is empty" if array.size == 0 else ""
        raise ValueError(f"{name} must have shape {_describe(axes)}, got {array.shape}{empty}")
    check_entries(f"{name}, of shape {array.shape},", array.size)
    return array


def complex_array(name: str, value: object, axes: Axes) -> NDArray[np.complex128]:
    """A finite, read-only complex copy of `value`."""
    array = _numeric(name, value, axes).astype(np.complex128, order="C")
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(
            f"{name} must be a finite array of shape {_describe(axes)}, "
            f"got NaN or infinity at {where}"
        )
    array.setflags(write=False)
    return array


def flags(given: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The entries as booleans, and which of them are 0 or 1 to within rounding."""
    ones = np.ascontiguousarray(given.real > 0.5)
    if given.dtype.kind in "biu":
        return ones, ones == given
    return ones, abs(given - ones) <= FLOAT_ROUNDING


def binary_array(name: str, value: object, axes: Axes) -> NDArray[np.bool_]:
    """A read-only boolean copy of `value`, which must hold only 0 and 1."""
    given = _numeric(name, value, axes)
    array, valid = flags(given)
    if not valid.all():
        where = tuple(np.argwhere(~valid)[0].tolist())
        raise ValueError(
            f"{name} must be an array of 0 and 1 with shape {_describe(axes)}, "
            f"got {given[where]} at {where}"
        )
    array.setflags(write=False)
    return array


def _scalar(value: object) -> object:
    """Unwrap NumPy's scalars, and the arrays of one element that .npz and .mat files store."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, complex) and abs(value.imag) <= FLOAT_ROUNDING * abs(value.real):
        return value.real
    return value


def number(name: str, value: object, *, positive: bool = False, unitless: bool = False) -> float:
    """A finite real number that is at least 0, or above 0 if `positive`.

    Only a `unitless` one has a scale by which a hair below 0 can be told for rounding.
    """
    value = _scalar(value)
    if isinstance(value, float | Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = value = math.inf
        if unitless and -FLOAT_ROUNDING / 10 <= result < 0:
            return 0.0
        if math.isfinite(result) and (result > 0 if positive else result >= 0):
            return result
    bound = "above 0" if positive else "of at least 0"
    raise ValueError(f"{name} must be a finite number {bound}, got {value!r}")


def count(name: str, value: object, *, minimum: int = 1) -> int:
    """A whole number that is at least `minimum`."""
    value = _scalar(value)
    if isinstance(value, float) and abs(value - round(value, 0)) <= FLOAT_ROUNDING:
        value = round(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum:
        return int(value)
    raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")


def scheme(value: object) -> int:
    """The paper's Scheme I or Scheme II, as 1 or 2."""
    value = _scalar(value)
    if isinstance(value, int | Real) and not isinstance(value, bool) and value in (1, 2):
        return 1 if value == 1 else 2
    raise ValueError(f"scheme must be 1 or 2, got {value!r}")


def generator(name: str, value: object) -> np.random.Generator:
    """A NumPy random generator."""
    if not isinstance(value, np.random.Generator):
        raise ValueError(
            f"{name} must be a numpy.random.Generator, such as numpy.random.default_rng(0), "
            f"got {value!r}"
        )
    return value
