"""How each column of the radar's matrix depends on the comm symbols, whatever their timing.

A column is one sample in Scheme I and one matched filter's output in Scheme II. Before G2, it is a
linear form of the block, sum_l f(l) x(l). With a timing error tau the radar's sample of symbol c is
sum_l p(c - l - tau) x(l), where p is the raised cosine, and the blocks before and after reach it
across their guards. They carry other data, so their powers add. So do those at each tau.

At unequal rates the paper lets a sample see one comm symbol, by `symbol_map`. Behind real filters
sample k is sum_l c(k rate_ratio - l - tau) x(l), with c the `cross_pulse`: the first symbols of the
two blocks peak together, and blocks repeat every L + GUARD radar symbols.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver._design.arrays import Complex, Index, Real, abs2
from solver._design.pulses import ROLL_OFF, cross_pulse, raised_cosine
from solver._design.rates import exact_ratio, symbol_map

GUARD = 4
"""Empty symbols after each block."""

# This many symbols from its peak, the pulse is below -90 dB, and a cross pulse below -70 dB.
_TAIL = 32
_CHUNK = 64


def quadrature_nodes(window: float) -> int:
    """Enough Gauss-Legendre nodes for a product of two pulses, which is band-limited."""
    phase = math.pi * (1 + ROLL_OFF) * window
    return math.ceil(phase + 5 * phase ** (1 / 3)) + 2 if window else 1


def reach(window: float, filtered_ratio: float = 1) -> int:
    """How many comm symbols either way reach a sample."""
    if filtered_ratio != 1:
        return math.ceil(_TAIL * max(filtered_ratio, 1) + window)
    return _TAIL + math.ceil(window) if window else 0


_quadrature = cache(np.polynomial.legendre.leggauss)


class RadarSampling:
    """The linear forms of one radar, for a timing error uniform within `window` either way.

    `filtered` takes real filters in place of the paper's formula for unequal rates.
    """

    def __init__(
        self,
        S: Complex,
        scheme: int,
        rate_ratio: float | Fraction,
        window: float,
        *,
        filtered: bool = False,
    ) -> None:
        self._S, self._scheme = S, scheme
        self._ratio = float(exact_ratio(rate_ratio)) if filtered else 1.0
        self._seen, radar_of_comm = symbol_map(S.shape[1], rate_ratio)
        self.symbols = len(radar_of_comm)
        self.columns: int = S.shape[1] if scheme == 1 else len(S)
        self._reach = reach(window, self._ratio)
        # When each sample is taken and the next block begins, in comm symbols.
        self._times: NDArray[Any] = self._seen
        self._period: float = self.symbols + GUARD
        if self._ratio != 1:
            self._times = np.arange(S.shape[1]) * self._ratio
            self._period = (S.shape[1] + GUARD) * self._ratio
        errors, shares = _quadrature(quadrature_nodes(window))
        self._errors, self._scales = window * errors[:, None], np.sqrt(shares / 2)[:, None]
        taps = np.ones((1, 1))
        if window:
            lags = np.arange(-self._reach, self._reach + 1)
            taps = self._scales * raised_cosine(lags - self._errors)
        self._taps = np.pad(taps, ((0, 0), (1, 1)))

    def forms(self, start: int, stop: int) -> Iterator[tuple[Index, Complex]]:
        """The columns that hear symbols `start` to `stop`, and f, shape (errors, columns, symbols).

        There is one such pair for each block within reach. Powers add over pairs and errors.
        """
        near, period = self._reach, self._period
        blocks = int(near // period) + 1
        for block in range(-blocks, blocks + 1):
            sent = np.arange(start, stop) + block * period
            samples = np.arange(*self._times.searchsorted([sent[0] - near, sent[-1] + near + 1]))
            if not len(samples):
                continue
            pulses = self._pulses(self._times[samples, None] - sent)
            if self._scheme == 1:
                yield samples, pulses.astype(np.complex128)
            else:
                yield np.arange(self.columns), self._S[:, samples].conj() @ pulses

    def spread(self, by_symbol: NDArray[Any]) -> NDArray[Any]:
        """The columns' powers, from those of independent symbols, one row each."""
        if not self._reach:
            by_sample = by_symbol[self._seen]
            return by_sample if self._scheme == 1 else abs2(self._S) @ by_sample
        by_column = np.zeros_like(by_symbol, shape=(self.columns, by_symbol.shape[1]))
        for columns, symbols, shares in self._shares:
            by_column[columns] += shares @ by_symbol[symbols]
        return by_column

    def gather(self, by_column: Real) -> Real:
        """The transpose of `spread`: from weights on the columns to weights on the symbols."""
        by_symbol = np.zeros((self.symbols, by_column.shape[1]))
        if not self._reach:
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

    def _pulses(self, lags: NDArray[Any]) -> Real:
        """The weight of a symbol at each lag, with a first axis for the timing errors."""
        if self._ratio == 1:
            return np.asarray(self._taps.take(lags + self._reach + 1, axis=1, mode="clip"))
        distinct, places = np.unique(lags, return_inverse=True)
        taps = self._scales * cross_pulse(distinct - self._errors, self._ratio)
        return np.asarray((taps * (abs(distinct) <= self._reach))[:, places.reshape(lags.shape)])

    @cached_property
    def _shares(self) -> list[tuple[Index, slice, Real]]:
        """The mean of |f|^2, a band at a time."""
        return [
            (columns, slice(start, start + _CHUNK), abs2(forms).sum(axis=0))
            for start in range(0, self.symbols, _CHUNK)
            for columns, forms in self.forms(start, min(start + _CHUNK, self.symbols))
        ]
