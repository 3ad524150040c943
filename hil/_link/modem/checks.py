"""Rows of quasi-cyclic parity checks, and the sum-product rule on a whole row at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib import introspect

from hil._link.modem.qam import Bits, Soft

_QUICK_ARTANH = "baseline" not in introspect.opt_func_info("^arctanh$")["arctanh"]["ff"]["current"]


@dataclass(frozen=True)
class Checks:
    """`width` checks that share no bit.

    Check k takes the bit at start + (k + shift) % width from each (start, shift) of `runs`.
    """

    width: int
    runs: tuple[tuple[int, int], ...]

    def sums(self, bits: Bits) -> Bits:
        taken = np.empty(len(self.runs) * self.width, np.uint8)
        for mine, theirs in self.pieces():
            taken.data[mine] = bits.data[theirs]
        sums: Bits = np.bitwise_xor.reduce(taken.reshape(-1, self.width), axis=0)
        return sums

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Slices of a flat (runs, width) array, each with the slice of the codeword it holds."""
        for at, (start, shift) in enumerate(self.runs):
            first, end = at * self.width, (at + 1) * self.width
            yield slice(first, end - shift), slice(start + shift, start + self.width)
            if shift:
                yield slice(end - shift, end), slice(start, start + shift)


class Layer:
    """A row of checks at work on `belief`, which holds halved soft bits, as tanh wants them.

    `parity` is P(0) - P(1) of each check's sum, as far as that is known from elsewhere.
    """

    def __init__(self, checks: Checks, parity: Soft, belief: Soft) -> None:
        self._said, self._others = np.zeros((2, len(checks.runs), checks.width), np.float32)
        # Shrunk, so that a product stays under each of its factors and the logarithm is finite.
        self._parity = parity * np.float32(0.999999)
        # Copying between memoryviews takes a sixth of the time of indexing with an array.
        mine, theirs = self._others.reshape(-1).data, belief.data
        self._pieces = [(mine[here], theirs[there]) for here, there in checks.pieces()]

    def update(self) -> None:
        """Replace, in the belief, what these checks last said of their bits."""
        said, others = self._said, self._others
        for mine, theirs in self._pieces:
            mine[:] = theirs
        others -= said
        lean = np.tanh(others)
        lean += 1e-15
        product = np.multiply.reduce(lean, axis=0)
        product *= self._parity
        if _QUICK_ARTANH:
            np.arctanh(np.divide(product, lean, out=lean), out=said)
        else:  # The same, by functions that NumPy vectorises on more processors.
            np.add(lean, product, out=said)
            lean -= product
            said /= lean
            np.log(said, out=said)
            said *= 0.5
        others += said
        for mine, theirs in self._pieces:
            theirs[:] = mine
