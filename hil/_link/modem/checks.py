"""Rows of quasi-cyclic parity checks, and the sum-product rule on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import float32

from hil._kernels import inlined, kernel
from hil._link.modem.qam import Bits, Soft
from hil._types import Index


@dataclass(frozen=True)
class Checks:
    """A row of `width` parity checks that share no bit.

    Check k takes the bit at start + (k + shift) % width from each (start, shift) of `runs`.
    """

    width: int
    runs: tuple[tuple[int, int], ...]

    def sums(self, bits: Bits) -> Bits:
        taken = np.empty(len(self.runs) * self.width, np.uint8)
        mine, theirs = taken.data, bits.data
        for here, there in self.pieces:
            mine[here] = theirs[there]
        sums: Bits = np.bitwise_xor.reduce(taken.reshape(-1, self.width), axis=0)
        return sums

    @cached_property
    def pieces(self) -> list[tuple[slice, slice]]:
        """Slices of a flat (runs, width) array, each with the slice of the codeword it holds."""
        pairs = []
        for at, (start, shift) in enumerate(self.runs):
            first, end = at * self.width, (at + 1) * self.width
            pairs.append((slice(first, end - shift), slice(start + shift, start + self.width)))
            if shift:
                pairs.append((slice(end - shift, end), slice(start, start + shift)))
        return pairs

    @cached_property
    def table(self) -> Index:
        """`pieces` for a kernel: the two starts, and the length."""
        rows = [(here.start, there.start, here.stop - here.start) for here, there in self.pieces]
        return np.array(rows, np.int64)


class Layers:
    """A layered sum-product decoder, at work on `odds`, which holds P(0) / P(1) of each bit.

    Odds need no tanh and no logarithm, which would take most of the time. They may reach 0 or
    infinity, and the bit is then settled. `parity` is (rows, width): P(0) - P(1) of each check's
    sum, as far as that is known from elsewhere.
    """

    def __init__(self, rows: Sequence[Checks], parity: Soft, odds: Soft) -> None:
        self._odds, self._table = odds, np.concatenate([row.table for row in rows])
        self._ends = np.cumsum([len(row.table) for row in rows])
        fits = (self._table[:, 1] + self._table[:, 2]).max() <= len(odds)
        if not fits or {(len(rows), row.width) for row in rows} != {parity.shape}:
            raise ValueError("the checks do not fit the word")
        self._said = np.ones(self._table[:, 2].sum(), float32)
        # Shrunk, so that a product stays under each of its factors and what is said is finite.
        self._parity = np.multiply(parity, 0.999999, dtype=float32, order="C")

    def update(self) -> None:
        """Row by row, replace in the odds what the checks last said of their bits."""
        _update(self._odds, self._said, self._table, self._ends, self._parity.copy())

    def hold(self, rows: int) -> bool:
        """Whether each check of so many last rows has an even number of bits that lean to 1."""
        first = self._ends[-rows - 1] if rows < len(self._ends) else 0
        sums = np.zeros(self._parity[-rows:].shape, np.uint8)
        _add_bits(self._odds, self._table[first:], self._ends[-rows:] - first, sums)
        return not sums.any()


@kernel("f4[::1]", "i8[:, ::1]", "i8[::1]", "u1[:, ::1]")
def _add_bits(odds: Soft, table: Index, ends: Index, sums: Bits) -> None:
    row = 0
    for piece in range(len(table)):
        row += int(piece == ends[row])
        bits, total = odds[table[piece, 1] :], sums[row, table[piece, 0] % sums.shape[1] :]
        for k in range(table[piece, 2]):
            total[k] ^= bits[k] < 1


@kernel("f4[::1]", "f4[::1]", "i8[:, ::1]", "i8[::1]", "f4[:, ::1]")
def _update(odds: Soft, said: Soft, table: Index, ends: Index, products: Soft) -> None:
    """Update row after row. Between its two passes, `odds` is without it and `said` leans."""
    first, width = 0, products.shape[1]
    for row in range(len(ends)):
        for second in (False, True):
            for piece in range(first, ends[row]):
                here, there, count = table[piece, 0], table[piece, 1], table[piece, 2]
                bits, mine, product = odds[there:], said[here:], products[row, here % width :]
                if second:
                    for k in range(count):
                        new = (mine[k] + product[k]) / (mine[k] - product[k])
                        bits[k], mine[k] = bits[k] * new, new
                else:
                    for k in range(count):
                        others = bits[k] / mine[k]
                        lean = _leaning(others) + float32(1e-15)
                        bits[k], mine[k], product[k] = others, lean, product[k] * lean
        first, said = ends[row], said[here + count :]


@kernel("f4[::1]")
def sureness(odds: Soft) -> float:
    """The mean of |P(0) - P(1)|. Whole numbers may be summed in any order, which is faster."""
    total = 0
    for k in range(len(odds)):
        total += int(np.int32(abs(_leaning(odds[k])) * float32(2**24)))
    return total / 2**24 / len(odds)


@inlined
def _leaning(odds: float32) -> float32:
    """P(0) - P(1), which is tanh of half the soft bit."""
    return float32(1) - float32(2) / (odds + float32(1))
