"""Taking the expected variables out of an array file, with messages that name file and variable."""

import difflib
import os
from typing import Any

from numpy.typing import NDArray

from hil._errors import BadInput
from hil._records.arrays import read_arrays


class Variables:
    """The variables of one file. An empty array, MATLAB's [], counts as not given."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.arrays = read_arrays(path)

    def __contains__(self, name: str) -> bool:
        array = self.arrays.get(name)
        return array is not None and (array.size > 0 or array.dtype.hasobject)

    def refusal(self, cause: object) -> BadInput:
        return BadInput(f"{self.path}: {cause}")

    def array(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise self.refusal(self._absence(name))
        array = self.arrays[name]
        if array.dtype.kind not in "biufc":
            raise self.refusal(
                f"{name} must be an array of numbers. Text, cell arrays and pickled objects "
                "(such as None or a dict) are not read"
            )
        return array

    def scalar(self, name: str) -> int | float:
        """One real number, of any shape. A whole one is an int, as MATLAB stores all as double."""
        array = self.array(name)
        if array.size != 1:
            raise self.refusal(f"{name} must be one number, got shape {array.shape}")
        if array.imag.item() != 0:
            raise self.refusal(f"{name} must be real, got {array.item()}")
        number = float(array.real.item())
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    def _absence(self, name: str) -> str:
        if name in self.arrays:
            return f"{name} is empty"
        clashing = [other for other in self.arrays if other.endswith(f".{name}")]
        if clashing:
            return f"{name} could be {' or '.join(clashing)}; save only one of these structs"
        lowered = {other.lower(): other for other in self.arrays}
        near = difflib.get_close_matches(name.lower(), lowered, 1, 0.75)
        advice = f" Should {lowered[near[0]]} be called {name}?" if near else ""
        held = ", ".join(list(self.arrays)[:20]) or "no arrays"
        return f"there is no variable {name}; the file holds {held}.{advice}"
