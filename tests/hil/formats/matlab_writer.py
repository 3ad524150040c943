"""Array files in each of the forms that MATLAB and NumPy save."""

import h5py
import numpy as np
import scipy.io
import scipy.sparse

FORMS = ("npz", "npz-compressed", "v4", "v6", "v7", "v7-struct", "v7.3", "v7.3-struct")

_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def save(folder, form, variables):
    path = folder / f"mesuré à l'été {form}{'.npz' if form.startswith('npz') else '.mat'}"
    if form.endswith("struct"):
        variables = {"data": variables}
    if form.startswith("npz"):
        dense = {k: v.toarray() if scipy.sparse.issparse(v) else v for k, v in variables.items()}
        (np.savez if form == "npz" else np.savez_compressed)(path, **dense)
    elif form.startswith("v7.3"):
        with h5py.File(path, "w", userblock_size=512) as root:
            _fill(root, variables)
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    else:
        version = "4" if form == "v4" else "5"
        scipy.io.savemat(path, variables, format=version, do_compression=form.startswith("v7"))
    return path


def _fill(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            _fill(node, value)
        elif scipy.sparse.issparse(value):
            columns = value.tocsc()
            node, kind = group.create_group(name), _class(columns.data)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = columns.indptr.astype(np.uint64)
            if columns.nnz:
                node["ir"], node["data"] = columns.indices.astype(np.uint64), _stored(columns.data)
        else:
            array = np.atleast_2d(value)
            node = group.create_dataset(name, data=_stored(array.T), compression="gzip")
            kind = _class(array)
        node.attrs["MATLAB_class"] = np.bytes_(kind)


def _class(array):
    return _CLASSES.get(array.real.dtype.name, array.dtype.name)


def _stored(array):
    if not np.iscomplexobj(array):
        return array.astype(np.uint8) if array.dtype == bool else array
    pairs = np.empty(array.shape, [("real", array.real.dtype), ("imag", array.real.dtype)])
    pairs["real"], pairs["imag"] = array.real, array.imag
    return pairs
