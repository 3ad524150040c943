"""Rows of quasi-cyclic parity checks, and the sum-product rule on a whole row at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _hil_kernels import inlined, kernel
from hil._link.modem.qam import Bits, Soft
from hil._types import Index


@dataclass(frozen=True)
class Checks:
    """`width` checks that share no bit.

    Check k takes the bit at start + (k + shift) % width from each (start, shift) of `runs`.
    """

    width: int
    runs: tuple[tuple[int, int], ...]

    def sums(self, bits: Bits) -> Bits:
        taken = np.empty(len(self.runs) * self.width, np.uint8)
        mine, theirs = taken.data, bits.data
        for here, there, count in self.pieces.tolist():
            mine[here : here + count] = theirs[there : there + count]
        sums: Bits = np.bitwise_xor.reduce(taken.reshape(-1, self.width), axis=0)
        return sums

    @cached_property
    def pieces(self) -> Index:
        """For each piece: its start in a flat (runs, width) array and in the word, and its size."""
        pieces = []
        for at, (start, shift) in enumerate(self.runs):
            first, rest = at * self.width, self.width - shift
            pieces += [(first, start + shift, rest), (first + rest, start, shift)]
        return np.array(pieces, np.int64)


class Layer:
    """A row of checks at work on `odds`, which holds P(0) / P(1) of each bit.

    Odds need no tanh and no logarithm, which would take most of the time. They may reach 0 or
    infinity, and the bit is then settled. `parity` is P(0) - P(1) of each check's sum, as far as
    that is known from elsewhere.
    """

    def __init__(self, checks: Checks, parity: Soft, odds: Soft) -> None:
        self._pieces, self._odds = checks.pieces, odds
        if len(parity) != checks.width or max(checks.runs)[0] + checks.width > len(odds):
            raise ValueError("the checks do not fit the word")
        self._said = np.ones(len(checks.runs) * checks.width, np.float32)
        # Shrunk, so that a product stays under each of its factors and what is said is finite.
        self._parity = parity * np.float32(0.999999)

    def update(self) -> None:
        """Replace, in the odds, what these checks last said of their bits."""
        _update(self._odds, self._said, self._pieces, self._parity.copy())


@kernel("f4[::1]", "f4[::1]", "i8[:, ::1]", "f4[::1]")
def _update(odds: Soft, said: Soft, pieces: Index, product: Soft) -> None:
    """Between the two passes, `odds` is without these checks, and `said` holds its leaning."""
    for piece in range(len(pieces)):
        here, there, count = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        bits, mine, checks = odds[there:], said[here:], product[here % len(product) :]
        for k in range(count):
            others = bits[k] / mine[k]
            lean = leaning(others) + np.float32(1e-15)
            bits[k], mine[k], checks[k] = others, lean, checks[k] * lean
    for piece in range(len(pieces)):
        here, there, count = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        bits, mine, checks = odds[there:], said[here:], product[here % len(product) :]
        for k in range(count):
            new = (mine[k] + checks[k]) / (mine[k] - checks[k])
            bits[k], mine[k] = bits[k] * new, new


@inlined
def leaning(odds: Soft) -> Soft:
    """P(0) - P(1), which is tanh of half the soft bit."""
    return np.float32(1) - np.float32(2) / (odds + np.float32(1))
