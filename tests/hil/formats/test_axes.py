"""Arrays keep their axes through other programs."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest

import hil
from hil._errors import BadInput
from hil._formats.arrays import read_arrays, write_arrays
from hil._scenario.channel_file import load_channels
from hil._scenario.load import load

CUBE = np.arange(24.0).reshape(2, 3, 4) * (1 - 0.5j)
FLAGS = ["-v6", "-v7", "-text", "-hdf5"]
SERIES = [(2, 2, 2), (3, 2, 2), (2, 2, 1), (3, 2, 1), (2, 1, 2), (2, 1, 1)]

needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")


def octave(folder, code):
    subprocess.run(["octave", "-qf", "--eval", code], cwd=folder, check=True, capture_output=True)


def estimated(path, cycles, rx, tx):
    keys = {"comm.rx": rx, "radar.rx": rx, "comm.tx": tx, "radar.tx": tx, "comm.capacity": 1}
    return keys, hil.estimate("pluto-2x2", backend="model", overrides=keys, cycles=cycles, out=path)


def assert_same_channels(path, keys, written):
    for name, series in load_channels(load("pluto-2x2", keys | {"channels.file": path})).items():
        np.testing.assert_array_equal(series, written[name], strict=True)


def test_plain_hdf5_is_read_as_written(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as root:
        root["cube"], root["room/square"] = CUBE, CUBE[0, :, :3]
    found = read_arrays(tmp_path / "a.mat")
    np.testing.assert_array_equal(found["cube"], CUBE)
    np.testing.assert_array_equal(found["square"], CUBE[0, :, :3])


@pytest.mark.parametrize("sizes", SERIES)
def test_every_series_that_is_written_is_a_channel_file(sizes, tmp_path):
    assert_same_channels(tmp_path / "e.mat", *estimated(tmp_path / "e.mat", *sizes))


@needs_octave
def test_and_still_is_after_octave_has_saved_it_again(tmp_path):
    written = [estimated(tmp_path / f"{k}.mat", *sizes) for k, sizes in enumerate(SERIES)]
    again = [(k, flag) for k in range(len(SERIES)) for flag in FLAGS]
    octave(tmp_path, "".join(f"clear; load {k}.mat; save {f} {k}{f}.mat;" for k, f in again))
    for k, flag in again:
        assert_same_channels(tmp_path / f"{k}{flag}.mat", *written[k])


@needs_octave
def test_octave_sees_our_axes_and_we_see_its_own(tmp_path):
    mask = np.array([[1, 0, 1], [0, 0, 1]], bool)
    write_arrays(tmp_path / "a.mat", {"cube": CUBE, "mask": mask, "rank": 2, "method": "joint"})
    made = (
        "load a.mat; c = {1, struct('x', 2)}; entry = cube(2, 1, 3); room.H = [1 2i 3; 4 5 6];"
        "thin = sparse([0 2i; 3 0; 0 0]); D = 2 * eye(2); n = int32([1 2; 3 4]); "
        "e = []; x = [NaN 1];"
    )
    saves = "".join(f"save {flag} {flag[1:]}.mat;" for flag in [*FLAGS, "-binary", "-zip"])
    octave(tmp_path, made + saves)
    expected = {
        "cube": CUBE,
        "mask": mask,
        "rank": 2,
        "entry": CUBE[1, 0, 2],
        "H": [[1, 2j, 3], [4, 5, 6]],
        "thin": [[0, 2j], [3, 0], [0, 0]],
        "D": [[2, 0], [0, 2]],
        "n": [[1, 2], [3, 4]],
        "e": np.empty((0, 0)),
        "x": [[np.nan, 1]],
    }
    for flag in FLAGS:
        found = read_arrays(tmp_path / f"{flag[1:]}.mat")
        for name, array in expected.items():
            np.testing.assert_array_equal(found[name], array, err_msg=f"{name} with {flag}")
    for name in ("binary.mat", "zip.mat"):
        with pytest.raises(BadInput, match="save -v7"):
            read_arrays(tmp_path / name)
