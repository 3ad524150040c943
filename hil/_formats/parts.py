"""Complex arrays that a writer with no complex type has stored as real and imaginary parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._formats.budget import Arrays

_PAIRS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def from_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    array = real.astype(complex)
    array.imag = imaginary
    return array


def may_be_parts(array: NDArray[Any], axis: int = -1) -> bool:
    """Whether that axis could hold the real and imaginary parts of complex numbers."""
    return array.dtype.kind in "if" and array.ndim > 0 and array.shape[axis] == 2


def has_part_fields(dtype: np.dtype[Any]) -> bool:
    names = dtype.names or ()
    return tuple(map(str.lower, names)) in _PAIRS and all(dtype[n].kind in "iuf" for n in names)


def from_fields(array: NDArray[Any]) -> NDArray[Any]:
    """Records of two parts as complex numbers, and any other array as it is."""
    names = array.dtype.names or ()
    return from_parts(*(array[name] for name in names)) if has_part_fields(array.dtype) else array


def split_variables(arrays: Arrays) -> dict[str, tuple[str, str]]:
    """The real and the imaginary variable of each name that is split, as H and H_imag are.

    >>> split_variables(dict.fromkeys(["H", "H_imag", "reS", "imS", "I", "Q"], np.ones(3)))
    {'H': ('H', 'H_imag'), 'S': ('reS', 'imS'), '': ('I', 'Q')}
    """
    real = {name.lower(): name for name, array in arrays.items() if array.dtype.kind in "if"}
    found: dict[str, tuple[str, str]] = {}
    for second in real.values():
        for stem, partner in _partners(second):
            first = real.get(partner.lower())
            free = first == stem or stem not in arrays
            if first and free and arrays[first].shape == arrays[second].shape:
                found.setdefault(stem, (first, second))
                break
    return found


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """The whole's name and what its real part's may be, if `name` is an imaginary part's."""
    for real, imaginary in _PAIRS:
        before, after = name[: -len(imaginary)], name[len(imaginary) :]
        for rest, tagged, whole in (
            (before, before + real, before + imaginary),
            (after, real + after, imaginary + after),
        ):
            if whole.lower() == name.lower():
                stem = rest.strip("_.")
                yield from [(stem, tagged), (stem, stem)][: 1 if imaginary == "q" else 2]
