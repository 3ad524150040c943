"""How much memory one array file may claim, counted from its headers before anything is read."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.files import check_size

MAX_BYTES = 2**29
MAX_VARIABLES = 100_000

Arrays = dict[str, NDArray[Any]]
Tree = dict[str, "NDArray[Any] | Tree"]
"""A file's variables, with a nested table for each struct."""


class Budget:
    """What one array file has claimed of the limits on its size."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes = 0
        self._unpacked = 0
        self._variables = 0

    def unpack(self, size: int) -> None:
        """Count bytes that are about to be decompressed."""
        self._unpacked += size
        check_size(self._path, self._unpacked, MAX_BYTES, "an array file, once unpacked,")

    def claim(self, shape: Iterable[int], itemsize: int) -> None:
        """Count one variable. Each entry costs at least the eight bytes it is computed in."""
        sizes = [int(size) for size in shape]
        if min(sizes, default=0) < 0:
            raise ValueError("an array has a negative size")
        self._bytes += math.prod(sizes) * max(itemsize, 8)
        self._variables += 1
        check_size(self._path, self._bytes, MAX_BYTES, "an array file, once unpacked,")
        if self._variables > MAX_VARIABLES:
            raise BadInput(f"{self._path}: too large: more than {MAX_VARIABLES:,} variables")


def unread() -> NDArray[Any]:
    """Stands for a variable that is not an array of numbers: a pickle, a cell array, an object."""
    return np.empty(0, dtype=object)
