"""NumPy's .npy and .npz, read without unpickling."""

import zipfile
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from hil._records.budget import Budget, Tree, unread


def read_npy(file: IO[bytes], budget: Budget) -> NDArray[Any]:
    short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return unread()
    budget.claim(shape, dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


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
