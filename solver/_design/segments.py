"""A block whose symbols are correlated within segments of equal span, and independent between.

A segment is a vector with index l * comm tx + t. The last one is padded with zeros.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from solver._design.arrays import Complex, adjoint
from solver._effort import MOST_ENTRIES, check_entries


def block_diagonal(matrices: Complex, span: int) -> Complex:
    """Put each run of `span` matrices on the diagonal of one."""
    if span == 1:
        return matrices
    count, rows, columns = matrices.shape
    segment, place = np.divmod(np.arange(count), span)
    joined = np.zeros((segment[-1] + 1, span, rows, span, columns), np.complex128)
    joined[segment, place, :, place, :] = matrices
    return joined.reshape(-1, span * rows, span * columns)


def hermitian_roots(covariances: Complex) -> Complex:
    """The positive semidefinite square root of each matrix."""
    values, vectors = np.linalg.eigh(covariances)
    roots: Complex = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ adjoint(vectors)
    return roots


@dataclass(frozen=True, eq=False)
class Segments:
    """A precoder without its zeros: `factors` has shape (segments, span * comm tx, streams)."""

    factors: Complex
    symbols: int
    antennas: int

    @classmethod
    def of(cls, precoder: Complex) -> Self:
        """Cut a precoder into the shortest segments that share no stream."""
        symbols, antennas, _ = precoder.shape
        used = np.asarray(precoder.any(axis=1))
        streams = np.flatnonzero(used.any(axis=0))
        first = used.argmax(axis=0)[streams]
        last = symbols - 1 - used[::-1].argmax(axis=0)[streams]
        # How many streams run from the symbol before into this one.
        crossing = np.bincount(first + 1, minlength=symbols + 1)
        crossing = (crossing - np.bincount(last + 1, minlength=symbols + 1)).cumsum()
        span = next(n for n in range(1, symbols + 1) if not crossing[n::n].any())

        segment = first // span
        counts = np.bincount(segment, minlength=-(-symbols // span))
        shape = (len(counts), span, antennas, max(int(counts.max()), 1))
        check_entries("the segments of this precoder", math.prod(shape), 2 * MOST_ENTRIES)
        factors = np.zeros(shape, np.complex128)
        in_order = streams[np.argsort(segment, kind="stable")]
        for index, own in enumerate(np.split(in_order, counts.cumsum()[:-1])):
            part = precoder[index * span : (index + 1) * span, :, own]
            factors[index, : len(part), :, : len(own)] = part
        return cls(factors.reshape(len(counts), span * antennas, -1), symbols, antennas)

    @property
    def span(self) -> int:
        return int(self.factors.shape[1]) // self.antennas

    def by_symbol(self) -> Complex:
        """The rows of each symbol, (symbols, comm tx, streams of its segment)."""
        return self.factors.reshape(-1, self.antennas, self.factors.shape[2])[: self.symbols]

    def covariances(self) -> Complex:
        """R_xl."""
        rows = self.by_symbol()
        return rows @ adjoint(rows)

    def roots(self) -> Complex:
        """The Hermitian root of each segment's covariance."""
        roots = hermitian_roots(self.factors @ adjoint(self.factors))
        end = (self.symbols - (len(roots) - 1) * self.span) * self.antennas
        roots[-1, end:] = roots[-1, :, end:] = 0
        return roots

    @cached_property
    def precoder(self) -> Complex:
        """(symbols, comm tx, streams), with the streams that carry power, or one of zeros."""
        used = np.asarray(self.factors.any(axis=1))
        shape = (self.symbols, self.antennas, max(int(used.sum()), 1))
        check_entries(f"the precoder of this block, of shape {shape},", math.prod(shape))
        precoder = np.zeros(shape, np.complex128)
        rows, stream = self.by_symbol(), 0
        for index, own in enumerate(used):
            symbols = slice(index * self.span, (index + 1) * self.span)
            count = int(own.sum())
            precoder[symbols, :, stream : stream + count] = rows[symbols][:, :, own]
            stream += count
        precoder.setflags(write=False)
        return precoder
