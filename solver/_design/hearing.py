"""How each column of the radar's matrix depends on the comm symbols, whatever their timing.

A column is one sample in Scheme I and one matched filter's output in Scheme II. Before G2, it is a
linear form of the block, sum_l f(l) x(l). With a timing error tau the radar's sample of symbol c is
sum_l p(c - l - tau) x(l), where p is the raised cosine, and the blocks before and after reach it
across their guards. They carry other data, so their powers add. So do those at each tau.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver._design.arrays import Complex, Index, Real, abs2
from solver._design.rates import symbol_map

ROLL_OFF = 0.35
GUARD = 4
"""Empty symbols after each block."""

# This many symbols from its peak, the pulse is below -90 dB.
_TAIL = 32
_CHUNK = 64


def raised_cosine(times: Real) -> Real:
    """The pulse after the matched filter, written so that it has no 0 / 0."""
    shaping = np.sinc(ROLL_OFF * times + 0.5) + np.sinc(ROLL_OFF * times - 0.5)
    return np.asarray(np.sinc(times) * shaping * (np.pi / 4))


def quadrature_nodes(window: float) -> int:
    """Enough Gauss-Legendre nodes for a product of two pulses, which is band-limited."""
    phase = math.pi * (1 + ROLL_OFF) * window
    return math.ceil(phase + 5 * phase ** (1 / 3)) + 2 if window else 1


def reach(window: float) -> int:
    """How many symbols either way reach a sample."""
    return _TAIL + math.ceil(window) if window else 0


class Hearing:
    """The linear forms of one radar, for a timing error uniform within `window` either way."""

    def __init__(
        self, S: Complex, scheme: int, rate_ratio: float | Fraction, window: float
    ) -> None:
        self._S, self._scheme, self._window = S, scheme, window
        self._seen, radar_of_comm = symbol_map(S.shape[1], rate_ratio)
        self.symbols = len(radar_of_comm)
        self.columns: int = S.shape[1] if scheme == 1 else len(S)
        self._reach = reach(window)
        taps = np.ones((1, 1))
        if window:
            errors, shares = np.polynomial.legendre.leggauss(quadrature_nodes(window))
            lags = np.arange(-self._reach, self._reach + 1)
            taps = np.sqrt(shares / 2)[:, None] * raised_cosine(lags - window * errors[:, None])
        self._taps = np.pad(taps, ((0, 0), (1, 1)))

    def forms(self, start: int, stop: int) -> Iterator[tuple[Index, Complex]]:
        """The columns that hear symbols `start` to `stop`, and f, shape (errors, columns, symbols).

        There is one such pair for each block within reach. Powers add over pairs and errors.
        """
        near, period = self._reach, self.symbols + GUARD
        for block in range(-(near // period) - 1, near // period + 2):
            sent = np.arange(start, stop) + block * period
            samples = np.arange(*self._seen.searchsorted([sent[0] - near, sent[-1] + near + 1]))
            if not len(samples):
                continue
            lags = self._seen[samples, None] - sent
            pulses = self._taps.take(lags + near + 1, axis=1, mode="clip")
            if self._scheme == 1:
                yield samples, pulses.astype(np.complex128)
            else:
                yield np.arange(self.columns), self._S[:, samples].conj() @ pulses

    def spread(self, by_symbol: NDArray[Any]) -> NDArray[Any]:
        """From the powers of independent symbols, one row each, to those of the columns."""
        if not self._window:
            by_sample = by_symbol[self._seen]
            return by_sample if self._scheme == 1 else abs2(self._S) @ by_sample
        by_column = np.zeros_like(by_symbol, shape=(self.columns, by_symbol.shape[1]))
        for columns, symbols, shares in self._shares:
            by_column[columns] += shares @ by_symbol[symbols]
        return by_column

    def gather(self, by_column: Real) -> Real:
        """The transpose of `spread`: from weights on the columns to weights on the symbols."""
        by_symbol = np.zeros((self.symbols, by_column.shape[1]))
        if not self._window:
            by_sample = by_column if self._scheme == 1 else abs2(self._S).T @ by_column
            np.add.at(by_symbol, self._seen, by_sample)
            return by_symbol
        for columns, symbols, shares in self._shares:
            by_symbol[symbols] += shares.T @ by_column[columns]
        return by_symbol

    def covariances(self, factors: Complex, antennas: int) -> Complex:
        """The covariance of each column before G2, (columns, comm tx, comm tx).

        `factors` holds F for each segment, shape (segments, span * comm tx, streams).
        """
        span, streams = factors.shape[1] // antennas, factors.shape[2]
        if span == 1:
            sent = factors @ factors.conj().swapaxes(1, 2)
            return self.spread(sent.reshape(len(sent), -1)).reshape(-1, antennas, antennas)
        result = np.zeros((self.columns, antennas, antennas), np.complex128)
        for start, factor in zip(range(0, self.symbols, span), factors, strict=True):
            stop = min(start + span, self.symbols)
            rows = factor.reshape(span, -1)[: stop - start]
            for columns, forms in self.forms(start, stop):
                for form in forms:
                    heard = (form @ rows).reshape(len(columns), antennas, streams)
                    result[columns] += heard @ heard.conj().swapaxes(1, 2)
        return result

    @cached_property
    def _shares(self) -> list[tuple[Index, slice, Real]]:
        """The mean of |f|^2, a band at a time."""
        return [
            (columns, slice(start, start + _CHUNK), abs2(forms).sum(axis=0))
            for start in range(0, self.symbols, _CHUNK)
            for columns, forms in self.forms(start, min(start + _CHUNK, self.symbols))
        ]
