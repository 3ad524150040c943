"""Rows of quasi-cyclic parity checks, and the sum-product rule on a whole row at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil._link.modem.qam import Bits, Soft

_ONE, _TWO, _NOT_ZERO = (np.array(value, np.float32) for value in (1, 2, 1e-15))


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


class Layer:
    """A row of checks at work on `odds`, which holds P(0) / P(1) of each bit.

    Odds need no tanh and no logarithm, which would take most of the time. They may reach 0 or
    infinity, and the bit is then settled. `parity` is P(0) - P(1) of each check's sum, as far as
    that is known from elsewhere.
    """

    def __init__(self, checks: Checks, parity: Soft, odds: Soft) -> None:
        shape = 3, len(checks.runs), checks.width
        self._said, self._others, self._lean = np.ones(shape, np.float32)
        # Shrunk, so that a product stays under each of its factors and what is said is finite.
        self._parity = parity * np.float32(0.999999)
        # Copying between memoryviews takes a sixth of the time of indexing with an array.
        mine, theirs = self._others.reshape(-1).data, odds.data
        self._pieces = [(mine[here], theirs[there]) for here, there in checks.pieces]

    def update(self) -> None:
        """Replace, in the odds, what these checks last said of their bits."""
        said, others, lean = self._said, self._others, self._lean
        for mine, theirs in self._pieces:
            mine[:] = theirs
        others /= said
        leaning(others, lean)
        lean += _NOT_ZERO
        product = np.multiply.reduce(lean, axis=0)
        product *= self._parity
        np.add(lean, product, out=said)
        lean -= product
        said /= lean
        others *= said
        for mine, theirs in self._pieces:
            theirs[:] = mine


def leaning(odds: Soft, out: Soft) -> Soft:
    """P(0) - P(1), which is tanh of half the soft bit."""
    np.add(odds, _ONE, out=out)
    np.divide(_TWO, out, out=out)
    np.subtract(_ONE, out, out=out)
    return out
