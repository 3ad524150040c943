"""MATLAB files from v4 to v7, through SciPy."""

import io
import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil._formats.budget import Arrays, Budget, Tree, unread
from hil._formats.matlab_structure import check_structure


def is_v4(head: bytes) -> bool:
    """Whether it is version 4, which has no signature but a variable's type, size and name."""
    headers = (struct.unpack_from(f"{order}5I", head.ljust(20)) for order in "<>")
    return any(kind < 5000 and imag < 2 and 0 < name < 256 for kind, _, _, imag, name in headers)


def is_v5(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") and 0 not in head[:4]


def read_mat(file: BinaryIO, budget: Budget) -> Tree:
    import scipy.io

    data = file.read()
    stream: Any = io.BytesIO(data)
    if is_v5(data):
        check_structure(data, budget)
    else:
        for _, shape, _ in scipy.io.whosmat(stream):
            budget.claim(shape, 8)
    variables: dict[str, Any] = dict(scipy.io.loadmat(stream))
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def write_mat(file: Any, arrays: Arrays) -> None:
    """Write a .mat file, with integers as doubles, which MATLAB can mix with complex ones."""
    import scipy.io

    whole = {
        name: array.astype(float) for name, array in arrays.items() if array.dtype.kind in "iu"
    }
    scipy.io.savemat(file, arrays | whole)


def _plain(value: Any) -> NDArray[Any] | Tree:
    if hasattr(value, "toarray"):
        return _dense(value)
    if type(value) is not np.ndarray:
        return unread()
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return unread() if value.dtype.hasobject else value


def _dense(sparse: Any) -> NDArray[Any]:
    """SciPy's own conversion would write wherever a damaged index points."""
    if sparse.format == "csc":
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():
            raise ValueError("the columns of a sparse matrix are out of order")
    return np.asarray(sparse.toarray())
