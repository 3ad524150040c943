from pathlib import Path

import h5py
import numpy as np
import pytest

from hil._errors import BadInput
from hil._scenario.channel_file import load_channels
from hil._scenario.load import load
from tests.hil.formats.matlab_writer import FORMS, save

DATA = Path(__file__).parents[4] / "shared/data"
SIZES = {"radar.tx": 2, "radar.rx": 5, "comm.tx": 4, "comm.rx": 3}
SHAPES = {"H": (3, 4), "G1": (3, 2), "G2": (5, 4)}
THREE_BY_TWO = {"radar.tx": 2, "radar.rx": 3, "comm.tx": 2, "comm.rx": 3}


def drawn(*time):
    rng = np.random.default_rng(0)
    return {name: rng.normal(size=(*time, *shape, 2)) @ [1, 1j] for name, shape in SHAPES.items()}


def channels(path, keys=SIZES):
    return load_channels(load("paper-a", keys | {"channels.file": path}))


def test_no_file_gives_no_channels():
    assert load_channels(load()) == {}


@pytest.mark.parametrize("form", FORMS)
def test_matrices_are_read_and_other_variables_ignored(form, tmp_path):
    found = channels(save(tmp_path, form, drawn() | {"g2_error_var": 1e-4}))
    assert found.keys() == SHAPES.keys()
    for name, matrix in drawn().items():
        np.testing.assert_array_equal(found[name], matrix[None], strict=True)


@pytest.mark.parametrize("time_axis", [0, 2])
def test_time_may_be_the_first_or_the_last_axis(time_axis, tmp_path):
    series = drawn(7)
    stored = {name: np.moveaxis(array, 0, time_axis) for name, array in series.items()}
    found = channels(save(tmp_path, "v7", stored | {"G1": series["G1"][0]}))
    np.testing.assert_array_equal(found["H"], series["H"])
    np.testing.assert_array_equal(found["G1"], [series["G1"][0]] * 7)


def test_a_cube_from_matlab_is_ambiguous_and_one_from_numpy_is_time_first(tmp_path):
    cubes = dict.fromkeys(SHAPES, np.arange(8.0).reshape(2, 2, 2))
    sizes = dict.fromkeys(SIZES, 2)
    np.testing.assert_array_equal(channels(save(tmp_path, "npz", cubes), sizes)["H"], cubes["H"])
    with pytest.raises(BadInput, match=r"could be \(time, rx, tx\) or \(rx, tx, time\)"):
        channels(save(tmp_path, "v7", cubes), sizes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G2": np.ones((4, 5))}, r"G2 has shape \(4, 5\), .* = \(5, 4\)\. It looks transposed"),
        ({"H": np.ones((2, 2))}, r"H has shape \(2, 2\), .* \(comm\.rx, comm\.tx\) = \(3, 4\)"),
        ({"G1": np.full((3, 2), np.nan)}, "G1 holds NaN"),
        ({"H": "text"}, "H must be an array of numbers"),
        ({"H": drawn(6)["H"], "G1": drawn(7)["G1"]}, "H has 6, G1 has 7"),
        ({"G2": None, "g2": np.ones((5, 4))}, "no variable G2; .* Should g2 be called G2"),
    ],
)
def test_a_bad_channel_is_named_with_its_file(change, message, tmp_path):
    path = save(tmp_path, "npz", {k: v for k, v in (drawn() | change).items() if v is not None})
    with pytest.raises(BadInput, match=message) as refusal:
        channels(path)
    assert str(refusal.value).startswith(f"channels.file: {path}: ")


def test_chosen_subcarriers_stand_for_the_channels_at_the_scenarios_powers(tmp_path):
    measured = np.random.default_rng(0).normal(size=(9, 6, 3, 2))
    np.save(tmp_path / "csi.npy", measured)
    keys = THREE_BY_TWO | {"channels.subcarriers": [4, 0, 2], "channels.g2_var": 0.3}
    found = channels(tmp_path / "csi.npy", keys)
    for name, index, power in [("H", 4, 1), ("G1", 0, 0.1), ("G2", 2, 0.3)]:
        scale = np.sqrt(power / np.mean(measured[:, index] ** 2))
        np.testing.assert_allclose(found[name], scale * measured[:, index])
    with pytest.raises(BadInput, match="the file has 0 to 5"):
        channels(tmp_path / "csi.npy", keys | {"channels.subcarriers": [0, 1, 6]})


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not in ../shared/data")
def test_measured_channels_are_read():
    assert load_channels(load(DATA / "measured.toml"))["G2"].shape == (1, 3, 2)
    series = channels(DATA / "intel5300_3x2.npy", THREE_BY_TWO)
    assert series["H"].shape == (540, 3, 2)
    assert np.mean(np.abs(series["G1"]) ** 2) == pytest.approx(0.1)


@pytest.mark.parametrize("time_axis", [0, 2])
def test_a_cube_takes_the_order_of_the_other_channels(time_axis, tmp_path):
    series = drawn(3) | {"G1": np.arange(27.0).reshape(3, 3, 3)}
    stored = {name: np.moveaxis(array, 0, time_axis) for name, array in series.items()}
    found = channels(save(tmp_path, "v7", stored), SIZES | {"radar.tx": 3})
    np.testing.assert_array_equal(found["G1"], series["G1"])


def with_warnings(path, keys=SIZES):
    warnings = []
    return load_channels(load("paper-a", keys | {"channels.file": path}), warnings), str(warnings)


def parts(array):
    return np.stack([array.real, array.imag], axis=-1)


@pytest.mark.parametrize(("form", "time"), [("npz", ()), ("npz", (5,)), ("v7", (5,))])
def test_real_and_imaginary_parts_on_a_last_axis_are_joined(form, time, tmp_path):
    stored = {name: parts(array) for name, array in drawn(*time).items()}
    found, warnings = with_warnings(save(tmp_path, form, stored))
    for name, array in drawn(*time).items():
        np.testing.assert_array_equal(found[name], array.reshape(-1, *SHAPES[name]))
    assert "imaginary" in warnings


@pytest.mark.parametrize(("form", "axis"), [("v7", 2), ("npz", 0)])
def test_two_real_instants_stay_a_series_and_the_doubt_is_named(form, axis, tmp_path):
    stored = {name: np.moveaxis(array.real, 0, axis) for name, array in drawn(2).items()}
    found, warnings = with_warnings(save(tmp_path, form, stored))
    np.testing.assert_array_equal(found["H"], drawn(2)["H"].real)
    assert "imaginary" in warnings
    assert with_warnings(save(tmp_path, form, drawn(2)))[1] == "[]"


@pytest.mark.parametrize("rx", [1, 3])
def test_a_series_whose_last_axis_matlab_dropped_is_read(rx, tmp_path):
    series = np.arange(5.0 * rx).reshape(5, rx) + 1j
    sizes = {"radar.tx": 1, "comm.tx": 1, "radar.rx": rx, "comm.rx": rx}
    found, warnings = with_warnings(save(tmp_path, "v7", dict.fromkeys(SHAPES, series)), sizes)
    assert "is taken as" in warnings
    np.testing.assert_array_equal(found["G2"], series[..., None])


def test_plain_hdf5_with_matlabs_reversed_axes_is_turned(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.update({name: array.real.T for name, array in drawn().items()})
    found, warnings = with_warnings(tmp_path / "a.h5")
    np.testing.assert_array_equal(found["H"][0], drawn()["H"].real)
    assert "h5write" in warnings


@pytest.mark.parametrize("unused", [0, 1e-3, 1e3])
@pytest.mark.parametrize("store", [np.asarray, parts])
def test_an_unused_subcarrier_is_no_default_and_gets_a_warning_if_chosen(unused, store, tmp_path):
    csi = np.random.default_rng(0).normal(size=(4, 64, 3, 2, 2)) @ [1, 1j]
    csi[:, [*range(6), 32, *range(59, 64)]] *= unused
    np.save(path := tmp_path / "csi.npy", store(csi))
    found, warnings = with_warnings(path, THREE_BY_TWO)
    ratio = found["G1"] / csi[:, 31]
    np.testing.assert_allclose(ratio, ratio.flat[0])
    assert "subcarrier 32 looks unused" in warnings
    if unused:
        chosen = THREE_BY_TWO | {"channels.subcarriers": [9, 32, 40]}
        assert "subcarrier 32, for G1" in with_warnings(path, chosen)[1]


def test_parts_in_two_variables_are_joined_and_amplitudes_alone_are_named(tmp_path):
    split = {f"{name}_im": array.imag for name, array in drawn().items()}
    split |= {name: array.real for name, array in drawn().items()}
    found, warnings = with_warnings(save(tmp_path, "v7", split))
    np.testing.assert_array_equal(found["G1"][0], drawn()["G1"])
    assert "G1 and G1_im are taken" in warnings
    amplitudes = {name: np.abs(array) for name, array in drawn().items()}
    assert "no phase" in with_warnings(save(tmp_path, "npz", amplitudes))[1]


@pytest.mark.parametrize("others", [{}, {"rssi": np.ones(4)}])
@pytest.mark.parametrize("name", ["H", "csi"])
def test_one_measured_link_may_have_any_name(name, others, tmp_path):
    csi = np.random.default_rng(0).normal(size=(4, 30, 3, 2, 2)) @ [1, 1j]
    ratio = channels(save(tmp_path, "v7", {name: csi} | others), THREE_BY_TWO)["G2"] / csi[:, 25]
    np.testing.assert_allclose(ratio, ratio.flat[0])
