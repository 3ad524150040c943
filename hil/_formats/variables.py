"""Taking the expected variables out of an array file, with messages that name file and variable."""

import difflib
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.arrays import read_arrays


class Variables:
    """The variables of one file. An empty array, MATLAB's [], counts as not given."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.arrays = read_arrays(path)
        self.doubts: list[str] = []
        self._used: set[str] = set()

    def __contains__(self, name: str) -> bool:
        array = self.arrays.get(name)
        return array is not None and (array.size > 0 or array.dtype.hasobject)

    def refusal(self, cause: object) -> BadInput:
        return BadInput(f"{self.path}: {cause}")

    def require(self, names: Iterable[str]) -> None:
        """Name everything that is missing at once."""
        missing = [name for name in names if name not in self]
        if missing:
            others = f" Also missing: {', '.join(missing[1:])}." if missing[1:] else ""
            raise self.refusal(self._absence(missing[0]) + others)

    def doubt(self, text: str) -> None:
        self.doubts.append(f"{self.path}: {text}.")

    def warnings(self) -> list[str]:
        """The doubts, and the variables that were passed over: one may be a misspelt option."""
        names = [name for name in self.arrays if name in self and name not in self._used]
        return self.doubts + [f"Not used from {self.path}: {_listed(names)}."] * bool(names)

    def array(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise self.refusal(self._absence(name))
        array = self.arrays[name]
        self._used.add(name)
        if array.dtype.kind not in "biufc":
            raise self.refusal(
                f"{name} must be an array of numbers. Text, cell arrays and pickled objects "
                "(such as None or a dict) are not read"
            )
        return array

    def joined(self, name: str, axes: int) -> NDArray[Any]:
        """An array of that many axes. One more, of length 2, holds real and imaginary parts."""
        array = self.array(name)
        if array.ndim != axes + 1 or not may_be_parts(array):
            return array
        self.doubt(f"the last axis of {name} is taken for its real and imaginary parts")
        return np.asarray(array[..., 0] + 1j * array[..., 1])

    def scalar(self, name: str) -> int | float:
        """One real number, of any shape. A whole one is an int, as MATLAB stores all as double."""
        array = self.array(name)
        if array.size != 1:
            raise self.refusal(f"{name} must be one number, got shape {array.shape}")
        if abs(array.imag.item()) > 1e-6 * abs(array.real.item()):
            raise self.refusal(f"{name} must be real, got {array.item()}")
        number = float(array.real.item())
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    def _absence(self, name: str) -> str:
        if name in self.arrays:
            return f"{name} is empty."
        clashing = [other for other in self.arrays if other.endswith(f".{name}")]
        if clashing:
            return f"{name} could be {' or '.join(clashing)}; save only one of these structs."
        lowered = {other.lower(): other for other in self.arrays}
        near = difflib.get_close_matches(name.lower(), lowered, 1, 0.75)
        advice = f" Should {lowered[near[0]]} be called {name}?" if near else ""
        held = _listed(list(self.arrays)) or "no arrays"
        return f"there is no variable {name}; the file holds {held}.{advice}"


def may_be_parts(array: NDArray[Any], axis: int = -1) -> bool:
    """Whether that axis could hold the real and imaginary parts of complex numbers."""
    return array.dtype.kind in "if" and array.ndim > 0 and array.shape[axis] == 2


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if names[20:] else "")
