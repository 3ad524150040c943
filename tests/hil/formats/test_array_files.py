import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from hil._errors import BadInput
from hil._formats.arrays import check_writable, read_arrays, write_arrays
from hil._formats.atomic import atomic_file
from hil._formats.variables import Variables
from tests.hil.formats.matlab_writer import FORMS, save

H = np.arange(6).reshape(2, 3) * (1 + 0.5j)
MASK = np.array([[1, 0, 1], [0, 0, 1]], bool)
VARIABLES = {
    "H": H,
    "single": H.astype(np.complex64),
    "real": H.real.astype(np.float32),
    "logical": MASK,
    "sparse": scipy.sparse.csc_array(MASK.astype(float)),
    "capacity": 12.0,
}
SAVED_BY_MATLAB = Path(scipy.io.__file__).parent / "matlab/tests/data"


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_arrays(form, tmp_path):
    file = Variables(save(tmp_path, form, VARIABLES))
    expected = {"H": H, "single": H, "real": H.real, "logical": MASK, "sparse": MASK}
    for name, array in expected.items():
        np.testing.assert_array_equal(file.array(name), array)
    assert (file.array("single").dtype, file.array("real").dtype) == (np.complex128, np.float64)
    assert file.scalar("capacity") == 12


@pytest.mark.parametrize("form", ["v6", "v7", "v7.3"])
def test_three_axes_keep_their_order(form, tmp_path):
    cube = np.arange(24.0).reshape(2, 3, 4)
    np.testing.assert_array_equal(read_arrays(save(tmp_path, form, {"x": cube}))["x"], cube)


@pytest.mark.skipif(not SAVED_BY_MATLAB.is_dir(), reason="SciPy is installed without its test data")
def test_files_that_matlab_itself_saved_are_read():
    paths = sorted(SAVED_BY_MATLAB.glob("test*_[4-7].*_*.mat"))
    read = {path.stem: read_arrays(path) for path in paths}
    for name in ("testdouble_4.2c_SOL2", "testdouble_7.4_GLNX86", "testhdf5_7.4_GLNX86"):
        np.testing.assert_allclose(read[name]["testdouble"], [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".MAT"])
def test_what_is_written_reads_back_and_carries_its_format(suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    write_arrays(path, {"H": H, "mask": MASK, "rank": 2})
    np.testing.assert_array_equal(read_arrays(path)["H"], H)
    assert (np.load if suffix == ".npz" else scipy.io.loadmat)(path)["format"] == 1
    assert [*read_arrays(path)] == ["H", "mask", "rank"]
    assert [*tmp_path.iterdir()] == [path]


@pytest.mark.parametrize("form", ["npz", "v7"])
def test_a_newer_format_is_refused_by_name(form, tmp_path):
    with pytest.raises(BadInput, match="format 2 is newer"):
        read_arrays(save(tmp_path, form, {"H": H, "format": 2.0}))


def test_fields_that_two_structs_share_are_not_guessed(tmp_path):
    file = Variables(save(tmp_path, "v7", {"monday": {"H": H}, "tuesday": {"H": 2 * H}}))
    with pytest.raises(BadInput, match=r"monday\.H or tuesday\.H"):
        file.array("H")


class _MakesFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = _MakesFile(tmp_path / "unpickled")
    np.savez(tmp_path / "a.npz", H=np.array([trap]), G1=H)
    (tmp_path / "b.npz").write_bytes(pickle.dumps(trap))
    file = Variables(tmp_path / "a.npz")
    np.testing.assert_array_equal(file.array("G1"), H)
    with pytest.raises(BadInput, match="pickled"):
        file.array("H")
    with pytest.raises(BadInput, match="not a NumPy"):
        read_arrays(tmp_path / "b.npz")
    assert not trap.path.exists()


def _huge_npz(folder):
    header = io.BytesIO()
    shape = {"descr": "<c16", "fortran_order": False, "shape": (10**4, 10**4)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(folder / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", header.getvalue() + bytes(10**6))
    return folder / "a.npz"


def _huge_compressed_mat(folder):
    path = save(folder, "v7", {})
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(10**6))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    return path


def _huge_sparse(folder):
    return save(folder, "v7-struct", {"mask": scipy.sparse.csc_array((10**6, 10**3))})


def _huge_hdf5(folder):
    with h5py.File(folder / "a.mat", "w") as root:
        root.create_dataset("H", (10**5, 10**4), "f8", chunks=True)
    return folder / "a.mat"


@pytest.mark.parametrize("make", [_huge_npz, _huge_compressed_mat, _huge_sparse, _huge_hdf5])
def test_a_small_file_that_claims_gigabytes_is_refused_before_allocating(make, tmp_path):
    path = make(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match="too large"):
            read_arrays(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["npz-compressed", "v4", "v6", "v7-struct", "v7.3"])
def test_a_damaged_file_reads_or_is_refused_by_name(form, tmp_path):
    path = save(tmp_path, form, VARIABLES)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    messages = []
    for trial in range(40):
        data, at = bytearray(whole), rng.integers(len(whole))
        data[at] = rng.integers(256)
        path.write_bytes(data[:at] if trial % 4 == 0 else data)
        try:
            read_arrays(path)
        except BadInput as error:
            messages.append(str(error))
    assert len(messages) >= 5
    assert all(message.startswith(str(path)) for message in messages)


def test_a_type_code_that_scipy_would_trust_is_refused(tmp_path):
    path = save(tmp_path, "v6", {"H": H.real})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<II", 9, 48), struct.pack("<II", 0, 48))
    )
    with pytest.raises(BadInput, match="of no known type"):
        read_arrays(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.csv", r"must end in \.npz"), ("nowhere/a.npz", "no folder"), ("d.mat", "not a regular")],
)
def test_a_bad_destination_is_refused_before_the_work(name, message, tmp_path):
    (tmp_path / "d.mat").mkdir()
    with pytest.raises(BadInput, match=message):
        check_writable(tmp_path / name)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.npz"
    path.write_bytes(b"old")

    def interrupted():
        with atomic_file(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (path.read_bytes(), [*tmp_path.iterdir()]) == (b"old", [path])
