"""MATLAB v7.3 files, which are HDF5 with every array's axes reversed."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil._formats.budget import Budget, Tree, unread

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_MAX_DEPTH = 2


def read_hdf5(file: BinaryIO, budget: Budget) -> Tree:
    import h5py

    with h5py.File(file, "r") as root:
        return _group(root, budget, 0)


def _group(group: Any, budget: Budget, depth: int) -> Tree:
    import h5py

    tree: Tree = {}
    for name in group:
        if name.startswith("#"):
            continue
        budget.claim((), 0)
        tree[name] = unread()
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        if isinstance(node, h5py.Dataset):
            tree[name] = _dataset(node, budget)
        elif "MATLAB_sparse" in node.attrs:
            tree[name] = _sparse(node, budget)
        elif isinstance(node, h5py.Group) and depth < _MAX_DEPTH:
            tree[name] = _group(node, budget, depth + 1)
    return tree


def _dataset(node: Any, budget: Budget) -> NDArray[Any]:
    label = node.attrs.get("MATLAB_class", "double")
    kind = label.decode() if isinstance(label, bytes) else str(label)
    paired = node.dtype.names == ("real", "imag")
    if not kind.startswith(_NUMERIC_CLASSES) or not (paired or node.dtype.kind in "biufc"):
        return unread()
    if node.external or node.is_virtual:
        raise ValueError(f"{node.name} keeps its data in another file")
    if node.attrs.get("MATLAB_empty", 0) or node.shape is None:
        return np.empty((0, 0))
    budget.claim(np.maximum(node.shape, node.chunks or node.shape), node.dtype.itemsize)
    values = np.asarray(node[()])
    if paired:
        pairs, values = values, np.empty(values.shape, complex)
        values.real, values.imag = pairs["real"], pairs["imag"]
    return (values.astype(bool) if kind == "logical" else values).T


def _sparse(node: Any, budget: Budget) -> NDArray[Any]:
    parts = _group(node, budget, _MAX_DEPTH)
    starts, rows, data = (np.ravel(np.asarray(parts.get(key, []))) for key in ("jc", "ir", "data"))
    shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
    budget.claim(shape, data.itemsize)
    columns = np.searchsorted(starts, np.arange(min(starts[-1], len(data))), side="right") - 1
    dense = np.zeros(shape, data.dtype)
    dense[rows[: len(columns)].astype(np.intp), columns] = data[: len(columns)]
    return dense
