"""Turn what the caller passed into checked arrays of doubles."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver import _checks
from solver._effort import MOST_WORK, check_entries, check_work

Array: TypeAlias = NDArray[Any]
"""An array of float64 or complex128: the same code serves both."""

Mask: TypeAlias = NDArray[np.bool_]


def numbers(name: str, value: ArrayLike, expected: str) -> Array:
    """Return ``value`` as float64, or as complex128 if it is complex."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of shape {expected}, not ragged") from None
    except MemoryError:
        raise ValueError(f"{name} is too large to hold as an array") from None
    check_entries(f"{name}, of shape {array.shape},", array.size)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, in shape {expected}; got type {array.dtype}")
    return array.astype(complex if array.dtype.kind == "c" else float, order="C", copy=False)


def matrix(name: str, value: ArrayLike, expected: str) -> Array:
    """Return ``value`` as a matrix with at least one entry."""
    array = numbers(name, value, expected)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a matrix of shape {expected}; got shape {array.shape}")
    return array


def finite(name: str, array: Array) -> Array:
    """Return ``array`` if it holds neither NaN nor infinity."""
    good = np.isfinite(array)
    if not good.all():
        index = tuple(np.argwhere(~good)[0].tolist())
        raise ValueError(f"{name} must be finite; entry {index} is {array[index]}")
    return array


def whole_number(name: str, value: object, most: int, reason: str) -> int:
    """Return ``value`` if it is a whole number from 0 to ``most``."""
    number = _checks.count(name, value, minimum=0)
    if number > most:
        raise ValueError(f"{name} must be from 0 to {most} {reason}; got {number}")
    return number


def kept_samples(samples: ArrayLike, mask: ArrayLike) -> tuple[Array, Mask]:
    """Return the samples, with zero outside the mask, and the mask as booleans."""
    values = matrix("samples", samples, "(rows, columns)")
    flags = numbers("mask", mask, str(values.shape))
    if flags.shape != values.shape:
        raise ValueError(f"mask must have shape {values.shape}, like samples; got {flags.shape}")
    kept, valid = _checks.flags(flags)
    if not valid.all():
        raise ValueError(f"mask must hold only 0 and 1, in shape {values.shape}")
    return finite("samples inside the mask", np.where(kept, values, 0)), kept


def covariances(noise_cov: ArrayLike, rows: int, columns: int) -> Array:
    """Return one Hermitian covariance for each column."""
    shape = (columns, rows, rows)
    expected = f"(columns, rows, rows) = {shape}"
    array = numbers("noise_cov", noise_cov, expected)
    if array.shape != shape:
        raise ValueError(f"noise_cov must have shape {expected}; got {array.shape}")
    powers = np.einsum("lii->li", finite("noise_cov", array)).real
    slack = _checks.SOLVER_ROUNDING * np.abs(powers).max()
    if powers.min() < -slack:
        raise ValueError("noise_cov must be positive semidefinite; it has a negative variance")
    for column, covariance in enumerate(array):
        if np.abs(covariance - covariance.conj().T).max() > slack:
            raise ValueError(f"noise_cov must be Hermitian; noise_cov[{column}] is not")
    return array


def waveform_matrix(waveforms: ArrayLike, columns: int) -> Array:
    """Return S, which has one column for each column of the data."""
    expected = f"(transmit antennas, {columns})"
    S = matrix("waveforms", waveforms, expected)
    if S.shape[1] != columns:
        raise ValueError(f"waveforms must have shape {expected}; got {S.shape}")
    if not finite("waveforms", S).any():
        raise ValueError("waveforms must not be all zero")
    work = 2 * S.size * min(S.shape)
    check_work(f"the row space of {S.shape} waveforms", work, "take fewer", MOST_WORK / 4)
    return S
