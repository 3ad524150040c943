"""Taking the expected variables out of an array file, with messages that name file and variable."""

import difflib
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.arrays import BARE, read_arrays
from hil._formats.parts import from_parts, may_be_parts, split_variables


class Variables:
    """The variables of one file. An empty array, MATLAB's [], counts as not given.

    Two that hold real and imaginary parts, such as H_re and H_im, count as one complex array.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.arrays = read_arrays(path)
        self.doubts: list[str] = []
        self._used: set[str] = set()
        self._split: dict[str, str] = {}
        for stem, parts in split_variables(self.arrays).items():
            if all(part in self.arrays for part in parts):
                self.arrays[stem or BARE] = from_parts(*map(self.arrays.pop, parts))
                self._split[stem or BARE] = " and ".join(parts)

    def __contains__(self, name: str) -> bool:
        array = self.arrays.get(name)
        return array is not None and (array.size > 0 or array.dtype.hasobject)

    def lone(self) -> str | None:
        """The name of the file's only variable, if it has just one."""
        return next(iter(self.arrays)) if len(self.arrays) == 1 else None

    def label(self, name: str) -> str:
        return "the array" if name == BARE else name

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
        if parts := self._split.pop(name, None):
            self.doubt(f"{parts} are taken for real and imaginary parts")
        if array.dtype.kind not in "biufc":
            raise self.refusal(
                f"{name} must be an array of numbers. Text, cell arrays and pickled objects "
                "(such as None or a dict) are not read"
            )
        return array

    def joined(self, name: str, fits: int | Callable[[tuple[int, ...]], bool]) -> NDArray[Any]:
        """An array with that many axes, or whose shape `fits`, if its parts can make it one.

        A last or first axis too many, of length 2, holds real and imaginary parts.
        """
        array, wanted = self.array(name), fits if callable(fits) else lambda s: len(s) == fits
        for axis, word in () if wanted(array.shape) else ((-1, "last"), (0, "first")):
            if may_be_parts(array, axis) and wanted(
                (parts := np.moveaxis(array, axis, 0)).shape[1:]
            ):
                what = f"the {word} axis of {self.label(name)}"
                self.doubt(f"{what} is taken for its real and imaginary parts")
                return from_parts(parts[0, ...], parts[1, ...])
        return array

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


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if names[20:] else "")
