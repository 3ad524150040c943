"""MATLAB files from v4 to v7, through SciPy."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil._records.budget import Budget, Tree, unread


def read_mat(file: BinaryIO, budget: Budget) -> Tree:
    import scipy.io

    variables = scipy.io.loadmat(file)
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> NDArray[Any] | Tree:
    if hasattr(value, "toarray"):
        return np.asarray(value.toarray())
    if type(value) is not np.ndarray:
        return unread()
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return unread() if value.dtype.hasobject else value
