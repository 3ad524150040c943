"""HDF5 files. MATLAB (v7.3) and Octave mark their arrays, and store them with the axes reversed."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hil._formats.budget import Budget, Tree, unread
from hil._formats.parts import from_fields, has_part_fields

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
            tree[name] = _dataset(node, budget, reverse="MATLAB_class" in node.attrs)
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            tree[name] = _octave(node, budget, depth)
        elif "MATLAB_sparse" in node.attrs:
            tree[name] = _sparse(node, budget, ("jc", "ir", "data"))
        elif isinstance(node, h5py.Group) and depth < _MAX_DEPTH:
            tree[name] = _group(node, budget, depth + 1)
    return tree


def _octave(node: Any, budget: Budget, depth: int) -> NDArray[Any] | Tree:
    """A group that holds the variable's `type` and its `value`."""
    import h5py

    if not all(isinstance(node.get(key, getlink=True), h5py.HardLink) for key in ("type", "value")):
        return unread()
    label, value = node["type"], node["value"]
    kind = label[()].decode() if label.shape == () and label.dtype.itemsize < 64 else ""
    if "OCTAVE_EMPTY_MATRIX" in node.attrs:
        return np.empty((0, 0))
    if kind == "scalar struct" and depth < _MAX_DEPTH:
        return _group(value, budget, depth + 1)
    if kind.startswith("sparse"):
        return _sparse(value, budget, ("cidx", "ridx", "data"))
    if kind.endswith(("scalar", "matrix", "bool")) and isinstance(value, h5py.Dataset):
        return _dataset(value, budget, reverse=True)
    return unread()


def _dataset(node: Any, budget: Budget, *, reverse: bool) -> NDArray[Any]:
    label = node.attrs.get("MATLAB_class", "double")
    kind = label.decode() if isinstance(label, bytes) else str(label)
    paired = has_part_fields(node.dtype)
    if not kind.startswith(_NUMERIC_CLASSES) or not (paired or node.dtype.kind in "biufc"):
        return unread()
    if node.external or node.is_virtual:
        raise ValueError(f"{node.name} keeps its data in another file")
    if node.attrs.get("MATLAB_empty", 0) or node.shape is None:
        return np.empty((0, 0))
    budget.claim(np.maximum(node.shape, node.chunks or node.shape), node.dtype.itemsize)
    values = from_fields(np.asarray(node[()]))
    values = values.astype(bool) if kind == "logical" else values
    return values.T if reverse else values


def _sparse(node: Any, budget: Budget, keys: tuple[str, str, str]) -> NDArray[Any]:
    parts = _group(node, budget, _MAX_DEPTH)
    starts, rows, data = (np.ravel(np.asarray(parts.get(key, []))) for key in keys)
    shape = int(node.attrs.get("MATLAB_sparse", parts.get("nr"))), len(starts) - 1
    budget.claim(shape, data.itemsize)
    columns = np.searchsorted(starts, np.arange(min(starts[-1], len(data))), side="right") - 1
    dense = np.zeros(shape, data.dtype)
    dense[rows[: len(columns)].astype(np.intp), columns] = data[: len(columns)]
    return dense
