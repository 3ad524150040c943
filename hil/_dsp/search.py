"""Finding known symbols in a capture: when they came, and on which frequency."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, Wideband, band
from hil._types import Complex, Real

RANK = 1e-3
"""Singular values below this share of the largest count as zero."""
_MOST_STRIDES = 4
_MOST_ANTENNAS = 4
"""A search over frequency uses this many antennas at each end, to bound its cost."""


class NotHeard(Exception):
    """The known symbols are not in the capture."""


def energy(values: Complex) -> float:
    wide = np.asarray(values, np.complex128).ravel("K")
    return float(np.vdot(wide, wide).real)


def orthonormal_rows(known: Complex) -> tuple[Complex, Complex]:
    """An orthonormal basis of the rows of `known`, and the matrix that takes it to them."""
    left, strengths, right = np.linalg.svd(known, full_matrices=False)
    rank = int((strengths > RANK * strengths[0]).sum())
    return right[:rank], left[:, :rank] * strengths[:rank]


def climb(height: Callable[[float], float], start: float, step: float) -> float:
    """The top of a smooth peak near `start`: walk uphill, then fit ever narrower parabolas."""
    best = start
    for width in (step, step / 2, step / 8):
        below, middle, above = (height(best + k * width) for k in (-1, 0, 1))
        for _ in range(_MOST_STRIDES):
            if above > max(middle, below):
                best += width
                below, middle, above = middle, above, height(best + width)
            elif below > middle:
                best -= width
                below, middle, above = height(best - width), below, middle
        if middle > max(below, above):
            best += width * (above - below) / (2 * (2 * middle - below - above))
    return best


def refine_time(stream: Stream, known: Complex, near: float) -> float:
    """When `known`, whose rows are orthogonal, began: the maximum-likelihood time near `near`."""
    times, conjugate = np.arange(known.shape[1], dtype=float), known.conj().T
    return climb(lambda start: energy(stream.at(start + times) @ conjugate), near, 1 / RATE)


def timing_offset(stream: Stream, times: Real, basis: Complex) -> float:
    """How much later than `times` some known symbols came, whatever their powers.

    `basis` is (n, rank): orthonormal columns that span the conjugates of their rows.
    """

    def likeness(timing: float) -> float:
        heard = stream.at(times + timing)
        return energy(heard @ basis) / (energy(heard) + 1e-300)

    return climb(likeness, 0.0, 1 / RATE)


def find_time(stream: Stream, known: Complex, earliest: float, span: float) -> float:
    """When `known` began, to half a symbol, searching `span` symbols from `earliest`."""
    first, lags, length = int(earliest * RATE), int(2 * span) + 1, 2 * known.shape[1]
    window = stream.points.take(first + RATE // 2 * np.arange(lags + length), axis=1, mode="wrap")
    size = fft.next_fast_len(lags + length)
    spread = np.zeros((len(known), length), np.complex64)
    spread[:, ::2] = known
    heard, strength = fft.fft(window, size), np.zeros(lags)
    for row in fft.fft(spread, size).conj():
        strength += (np.abs(fft.ifft(heard * row)[:, :lags]) ** 2).sum(axis=0)
    return first / RATE + int(strength.argmax()) / 2


def is_heard(received: Complex, known: Complex) -> bool:
    """Whether `known` explains more of `received` than noise would once in 1e9 tries."""
    antennas, length = known.shape
    explained = energy(received @ known.conj().T) * antennas / energy(known)
    by_chance = (antennas + 6 * np.sqrt(antennas) + 14) / length
    return bool(explained > min(by_chance, 0.95) * energy(received))


def find_offset(capture: Wideband, known: Complex, reach: float) -> float:
    """The carrier offset of `known`, within +-`reach`, to a quarter cycle over its length."""
    length = capture.length
    bins, response = band(length)
    wanted = fft.fft(known[:_MOST_ANTENNAS], length).take(bins, axis=1, mode="wrap")
    template = (wanted.conj() * response).astype(np.complex64)
    heard = capture.spectrum[:_MOST_ANTENNAS, None]
    size = fft.next_fast_len(2 * length)

    def strength(shift: int) -> float:
        moved = heard.take(bins + INTERMEDIATE * length + shift, axis=2, mode="wrap")
        lags = fft.ifft(moved * template, size)
        return float((lags.real**2 + lags.imag**2).sum(axis=(0, 1))[EDGE:].max())

    step = max(1, length // (2 * known.shape[1]))
    steps = int(reach * length / step) + 1
    return float(max(range(-steps * step, (steps + 1) * step, step), key=strength) / length)
