"""Named arrays in NumPy and MATLAB files."""

import os
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from hil._errors import BadInput
from hil._formats.atomic import atomic_file, check_destination
from hil._formats.budget import MAX_BYTES, Arrays, Budget, Tree, unread
from hil._formats.files import check_version, open_input
from hil._formats.hdf5 import read_hdf5
from hil._formats.matlab import is_v4, is_v5, read_mat, write_mat
from hil._formats.octave_text import is_octave_text, read_octave_text
from hil._formats.parts import from_fields

FORMAT = 1
BARE = "arr_0"
"""The name given to the one array of a .npy file. NumPy gives it to an unnamed array too."""

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_arrays(path: str | os.PathLike[str], *, widen: bool = True) -> Arrays:
    """The variables of a NumPy, MATLAB, Octave or HDF5 file, whatever it is called.

    The fields of a struct count as variables; where names clash, they are `struct.field`. Sparse
    matrices become dense, and with `widen` single precision becomes double. A MATLAB scalar stays
    1 x 1. What is neither numbers nor text, such as a pickle, is not read and has dtype object.
    """
    path = Path(path)
    with open_input(path, MAX_BYTES, "an array file") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            tree = _read(file, path)
        except BadInput:
            raise
        except Exception as error:  # The libraries raise almost anything on a damaged file.
            cause = str(error).partition("\n")[0][:200] or type(error).__name__
            raise BadInput(f"{path}: the file is damaged or cut short ({cause})") from None
        arrays = {name: _widen(array) if widen else array for name, array in _flatten(tree).items()}
    version = arrays.pop("format", unread())
    if version.size == 1 and version.dtype.kind in "iuf":
        number = version.item()
        check_version(path, int(number) if number % 1 == 0 else number, FORMAT)
    return arrays


def written_by(path: str | os.PathLike[str]) -> Literal["numpy", "hdf5", "matlab"]:
    """Octave counts as MATLAB, unless it wrote HDF5."""
    with open_input(Path(path), MAX_BYTES, "an array file") as file:
        head = file.read(8)
    return (
        "numpy" if head.startswith((b"PK", b"\x93NUMPY")) else "hdf5" if head == _HDF5 else "matlab"
    )


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a file that `write_arrays` could not write."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise BadInput(f"{path}: the name must end in .npz (NumPy) or .mat (MATLAB)")
    check_destination(Path(path))


def write_arrays(path: str | os.PathLike[str], arrays: Mapping[str, ArrayLike]) -> None:
    """Write .npz or .mat, by the suffix, atomically and with a `format` version."""
    check_writable(path)
    variables: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
    variables["format"] = np.asarray(FORMAT)
    for name, array in variables.items():
        if array.dtype.hasobject:
            raise TypeError(f"{name} is neither numbers nor text, and would have to be pickled")
    with atomic_file(path) as file:
        if Path(path).suffix.lower() == ".npz":
            np.savez(file, **variables)
        else:
            write_mat(file, variables)


def _read(file: BinaryIO, path: Path) -> Tree:
    head, budget = file.read(520), Budget(path)
    file.seek(0)
    if head.startswith(b"PK"):
        return read_npz(file, budget)
    if head.startswith(b"\x93NUMPY"):
        return {BARE: read_npy(file, budget)}
    if _HDF5 in (head[:8], head[512:]):
        return read_hdf5(file, budget)
    if is_v5(head) or is_v4(head):
        return read_mat(file, budget)
    if not head:
        raise BadInput(f"{path}: the file is empty")
    if is_octave_text(head):
        return read_octave_text(file.read(), budget)
    if head.startswith(b"Octave-1"):
        raise BadInput(f"{path}: this is Octave's binary format; write it with save -v7")
    if head.startswith(b"\x1f\x8b"):
        raise BadInput(
            f"{path}: this is compressed with gzip; unpack it, or in Octave use save -v7"
        )
    raise BadInput(f"{path}: this is not a NumPy (.npz, .npy), MATLAB (.mat) or HDF5 file")


def _flatten(tree: Tree) -> Arrays:
    arrays = {name: value for name, value in tree.items() if not isinstance(value, dict)}
    structs = {name: value for name, value in tree.items() if isinstance(value, dict)}
    fields = [(name, *field) for name, struct in structs.items() for field in struct.items()]
    uses = Counter([*arrays, *(field for _, field, _ in fields)])
    for struct, field, value in fields:
        name = field if uses[field] == 1 else f"{struct}.{field}"
        arrays[name] = unread() if isinstance(value, dict) else value
    return arrays


def _widen(array: NDArray[Any]) -> NDArray[Any]:
    wide = {"f": np.float64, "c": np.complex128}.get(array.dtype.kind)
    return np.asarray(array, dtype=wide or array.dtype.newbyteorder("="), order="C")


def read_npy(file: IO[bytes], budget: Budget) -> NDArray[Any]:
    short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return unread()
    budget.claim(shape, dtype.itemsize)
    file.seek(0)
    return from_fields(npy.read_array(file, allow_pickle=False))


def read_npz(file: IO[bytes], budget: Budget) -> Tree:
    arrays: Tree = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in a way that NumPy does not write")
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = read_npy(stream, budget)
    return arrays
