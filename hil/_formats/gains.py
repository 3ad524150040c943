"""What any array of complex gains is checked for, whichever kind of file it comes from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._formats.variables import Variables
from hil._types import Complex, Mask, Real

MAX_GAIN = 1e15
ODD_DB = 12
"""A subcarrier this far from the usual power may be an unused one."""

_MOST_INSTANTS = 32
_OUTLIER, _LEAST_MISS, _MOST_PASSES = 100, 0.02, 5
"""Junk misses the line between its neighbours by this many times the median miss, and by this
share of the usual power."""


def checked_gains(file: Variables, name: str, array: NDArray[Any]) -> Complex:
    """`array`, if it is finite. There is a doubt if it is zero, or has lost its phase.

    With four axes the second is of subcarriers, and one that is NaN throughout becomes zero.
    """
    label = file.label(name)
    if array.ndim == 4 and not (unset := np.isnan(array).all(axis=(0, 2, 3))).all():
        array = np.where(unset[:, None, None], 0, array) if unset.any() else array
    for fault, bad in (
        ("NaN or infinity", ~np.isfinite(array)),
        (f"a gain above {MAX_GAIN:g}", np.abs(array) > MAX_GAIN),
    ):
        if bad.any():
            first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
            raise file.refusal(f"{label} holds {fault}, first at index {first}, counting from 0")
    if not array.any():
        file.doubt(f"{label} is zero: that link is blocked, or no path was found")
    elif not array.imag.any() and np.ptp(array.real[array != 0] * 1.0) > 0:
        if unsigned(array) or unsigned(-array.real.astype(float)):
            file.doubt(
                f"{label} looks like amplitudes or dB with no phase. Nulls and angles need the "
                "phase: save it as a complex array"
            )
        elif array.ndim == 4:
            file.doubt(f"{label} is real, so its imaginary part may have been lost")
    return np.asarray(array, complex)


def unsigned(array: NDArray[Any]) -> bool:
    """Whether it is real and never negative, as magnitudes and bits are."""
    return not array.imag.any() and bool((array.real >= 0).all())


def levels_db(link: Complex) -> Real:
    """Each subcarrier's power over the usual one, for (time, subcarrier, rx, tx)."""
    power_db = 10 * np.log10(np.mean(np.abs(link) ** 2, axis=(0, 2, 3)) + 1e-300)
    heard = power_db[power_db > -3000] if link.any() else power_db
    return np.asarray(power_db - np.quantile(heard, 0.6, method="higher"))


def unused_subcarriers(links: Sequence[Complex], places: Real, apart_db: float = ODD_DB) -> Mask:
    """Which subcarriers hold zeros or junk in place of the channel, as DC and the guards do.

    `links` are (time, subcarrier, rx, tx), at the rising frequencies `places`. A fade is no such
    thing: it lies on a smooth curve, and is not `apart_db` from the usual power in every link.
    """
    links = [link for link in links if link.any()]
    if not links:
        return np.zeros(len(places), bool)
    levels = np.array([levels_db(link) for link in links])
    unused: Mask = (np.abs(levels) >= apart_db).all(axis=0) | (levels < -1000).any(axis=0)
    for link in links:
        some = link[:: 1 + len(link) // _MOST_INSTANTS].reshape(-1, len(places), link[0, 0].size)
        for _ in range(_MOST_PASSES):
            used = np.flatnonzero(~unused)
            if len(used) < 7 or not (junk := _off_the_curve(some[:, used], places[used])).any():
                break
            unused[used[1:-1][junk]] = True
    return unused


def _off_the_curve(link: Complex, places: Real) -> Mask:
    """Which inner subcarriers of (time, subcarrier, pairs) stray, once each delay is out."""
    steps = np.diff(places) / np.median(np.diff(places))
    turns = np.sum(link[:, 1:] * link[:, :-1].conj(), axis=2)[:, np.abs(steps - 1) < 0.01]
    slopes = np.angle(np.exp(1j * np.angle(turns)).sum(axis=1))
    flat = link * np.exp(-1j * np.outer(slopes, np.append(0, np.cumsum(steps))))[..., None]
    share = (steps[:-1] / (steps[:-1] + steps[1:]))[:, None]
    line = (1 - share) * flat[:, :-2] + share * flat[:, 2:]
    miss = np.mean(np.abs(flat[:, 1:-1] - line) ** 2, axis=(0, 2))
    usual = np.median(np.mean(np.abs(link) ** 2, axis=(0, 2)))
    allowed = _OUTLIER * np.median(miss) * np.maximum(steps[:-1] * steps[1:], 1) ** 2
    around = np.pad(miss, 1)
    return np.asarray(
        (miss > np.maximum(allowed, _LEAST_MISS * usual))
        & (miss >= np.maximum(around[:-2], around[2:]))
    )
