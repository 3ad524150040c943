"""Reading a room's file and its measures, and refusing what cannot be played."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hil._errors import BadInput
from hil._records.inputs import Inputs, chosen_methods
from hil._scenario.load import load, presets
from hil._scenario.printing import to_toml
from hil._scenario.room import floor_plan
from hil._scenario.room_warnings import room_warnings
from hil._studies.axes import parse_axes
from hil._studies.grid import build_grid
from tests.hil.formats.matlab_writer import save
from tests.sim_backend.rooms import RAYS, TRACED, needs_traced, room_file, variables

GOOD = variables()


def read(path, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return Inputs.read(load("pluto-office", keys | {"room.file": path}), calibrated=False).given


@pytest.mark.parametrize("form", ["npz-compressed", "v6", "v7-struct", "v7.3"])
@pytest.mark.parametrize("shape", [(2, 2), (2, 1), (1, 1)])
@pytest.mark.parametrize(("times_s", "offsets_hz"), [(None, None), ([2.0], None), (None, [0.0])])
def test_matlabs_forms_give_the_same_room(tmp_path, form, shape, times_s, offsets_hz):
    room = variables(times_s, offsets_hz, shape)
    room["walker_angle_deg"] = np.linspace(10, 20, len(room["times_s"]))
    stored = {name: np.atleast_2d(value) for name, value in room.items()}
    stored["times_s"] = stored["times_s"].T
    for name, value in stored.items():
        while value.ndim > 2 and value.shape[-1] == 1:
            stored[name] = value = value[..., 0]
    sizes = {
        f"{node}__{side}": n
        for node in ("radar", "comm")
        for side, n in zip(("rx", "tx"), shape, strict=True)
    }
    given = read(save(tmp_path, form, stored), **sizes)
    room["walker_angle_deg"] = room["walker_angle_deg"][:, None]
    for name, value in room.items():
        assert given[name].shape == value.shape
        np.testing.assert_allclose(given[name], value, rtol=1e-6)


def test_frequencies_may_come_in_any_order(tmp_path):
    given = read(room_file(tmp_path, **variables(offsets_hz=[0, 5e5, 1e6, -1e6, -5e5])))
    np.testing.assert_allclose(given["G2"], GOOD["G2"], rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"D": None}, "no variable D"),
        ({"H": GOOD["H"].swapaxes(0, 1)}, r"H has shape \(5, 100, 2, 2\).*another order"),
        ({"G1": GOOD["G1"].T}, "G1 has shape.*another order"),
        ({"G2": GOOD["G2"][:, :, :1]}, "Set radar.rx and comm.tx"),
        ({"H": GOOD["H"][:, 2]}, "H has shape.*must match times_s and frequencies_hz"),
        ({"H": GOOD["H"] * np.array([1, np.nan])}, r"H holds NaN.*\(0, 0, 0, 1\)"),
        ({"H": 1e3 * GOOD["H"]}, "H reaches .* cannot amplify"),
        ({"times_s": GOOD["times_s"] ** 2}, "times_s must rise in equal steps"),
        ({"times_s": GOOD["times_s"][::-1]}, "times_s must rise"),
        ({"times_s": GOOD["times_s"].reshape(10, 10)}, "times_s must be a vector"),
        ({"times_s": "soon"}, "times_s must be an array of numbers"),
        ({"frequencies_hz": GOOD["frequencies_hz"] / 1e6}, "miss the carrier of 2450 MHz"),
        ({"frequencies_hz": GOOD["frequencies_hz"] - 2.45e9}, "miss the carrier"),
        ({"frequencies_hz": np.full(5, 2.45e9)}, "same frequency twice"),
        (variables(offsets_hz=[3e6]), "2453 MHz, miss the carrier"),
        (variables(offsets_hz=[-1e4, 1e4]), "stop short of the signal"),
        (variables(np.arange(40) / 40), "too few samples for the Doppler of H"),
        (variables([0, 0.1]), "too few samples for the Doppler"),
        ({"walker_range_m": np.ones(99)}, "walker_range_m has shape"),
        ({"walker_range_m": np.ones((100, 2)), "walker_angle_deg": np.ones(100)}, "of people"),
        (
            variables(np.arange(25) / 25) | {"walker_speed_m_s": np.full(25, 1.1)},
            "too few samples for the Doppler of walker_speed_m_s",
        ),
    ],
)
def test_a_file_that_cannot_be_played_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(BadInput, match=f"^room.file: .*room.npz: .*{words}"):
        read(room_file(tmp_path, **changes))


def test_a_still_series_may_be_coarse_and_a_moving_one_need_not_close(tmp_path):
    still = variables([0, 1, 2], rays=RAYS[:2]) | {"walker_speed_m_s": np.ones(3)}
    assert len(read(room_file(tmp_path, **still))["H"]) == 3
    assert len(read(room_file(tmp_path, **variables(np.arange(73) / 100)))["H"]) == 73


@needs_traced
@pytest.mark.parametrize("name", ["office", "crossing"])
def test_a_traced_walk_may_be_thinned_until_it_aliases(tmp_path, name):
    room = dict(np.load(TRACED / f"{name}.npz"))

    def thinned(step):
        kept = {key: room[key][::step] for key in ("H", "G1", "G2", "D", "times_s")}
        return read(room_file(tmp_path, **kept))

    assert len(thinned(4)["D"]) == len(room["D"]) // 4
    for step in (8, 10, 20, 40, 100):
        with pytest.raises(BadInput, match="too few samples"):
            thinned(step)


@pytest.mark.parametrize(
    ("preset", "keys", "words"),
    [
        ("pluto-office", {"room.comm_tx_m": [9, 1, 1]}, "room.comm_tx_m: .* not inside"),
        ("pluto-office", {"room.comm_rx_m": [2.2, 0.6, 1.1]}, "room.comm_rx_m: .* apart"),
        ("pluto-office", {"room.radar_gap_m": 0}, "room.radar_gap_m: .* apart"),
        ("pluto-office", {"room.radar_m": "none"}, "room.radar_m: .* needs it"),
        ("pluto-office", {"room.size_m": "none", "targets": []}, "room.size_m: .* needs a size"),
        ("pluto-office", {"targets.0.path_m": [[1, 7]]}, r"targets.0.path_m: .*\[1.0, 7.0\]"),
        ("pluto-office", {"targets.0.speed_m_s": -1}, "targets.0.speed_m_s"),
        ("pluto-office", {"targets.1.rcs_m2": 1}, "targets.1: angle_deg is missing, or path_m"),
        ("pluto-room", {"targets.0.path_m": [[1, 1]]}, "targets.0.path_m: a walk needs a room"),
    ],
)
def test_measures_that_cannot_be_are_refused_by_key(preset, keys, words):
    with pytest.raises(BadInput, match=words):
        load(preset, keys)


def test_measures_and_a_channel_file_exclude_each_other():
    with pytest.raises(BadInput, match=r"channels\.file: a room from its measures"):
        Inputs.read(load("pluto-office", {"channels.file": "channels.mat"}))


def test_a_preset_may_have_default_methods_of_its_own():
    office = load("pluto-office")
    assert chosen_methods(office, None) == ("selfish", "cooperative", "space-time")
    assert chosen_methods(office, ["joint"]) == ("joint",)


def test_the_example_in_the_manual_has_its_two_people():
    page = (Path(__file__).parents[3] / "docs/rooms.md").read_text("utf-8")
    (example,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [each.length_m for each in floor_plan(load(tomllib.loads(example))).walkers] == [5, 0]


def test_a_sweep_varies_one_coordinate():
    axes = parse_axes(["room.comm_tx_m.0=2,350 cm", "targets.0.path_m.1.1=5"])
    last = build_grid("pluto-office", {}, axes).points[-1]
    assert last.labels == (3.5, 5)
    assert last.scenario.room.comm_tx_m == (3.5, 0.6, 1.1)
    assert last.scenario.targets[0].path_m == ((3, 3.6), (6.5, 5))
    with pytest.raises(BadInput, match=r"room\.size_m\.3: this list has 0 to 2"):
        load("pluto-office", {"room.size_m.3": 1})


def test_a_sweep_reads_each_rooms_file(tmp_path):
    still = room_file(tmp_path, **variables([0.0])).rename(tmp_path / "still.npz")
    axes = parse_axes([f"room.file={still},{room_file(tmp_path)}"])
    points = build_grid("pluto-office", {}, axes).points
    assert [len(point.inputs.given["H"]) for point in points] == [1, 100]


def test_the_radars_arrays_may_stand_one_above_the_other():
    keys = {"room.radar_gap_m": 0, "room.radar_above_m": "50 cm"}
    at = floor_plan(load("pluto-office", keys)).antennas_m
    assert at["radar_tx"].mean(axis=0) == pytest.approx([0.6, 3.0, 0.95])
    assert at["radar_rx"] - at["radar_tx"] == pytest.approx(np.tile([0, 0, 0.5], (2, 1)))
    with pytest.raises(BadInput, match=r"room\.radar_above_m"):
        load("pluto-office", keys | {"room.radar_above_m": 0.01})
    with pytest.raises(BadInput, match="not inside the room"):
        load("pluto-office", keys | {"room.radar_above_m": 2.5})


def test_a_start_is_a_time_or_drawn():
    starts = [load("pluto-office", {"room.start_s": s}).room.start_s for s in ("250 ms", "Drawn")]
    assert starts == [0.25, "drawn"]
    with pytest.raises(BadInput, match=r"room\.start_s.*also be drawn"):
        load("pluto-office", {"room.start_s": "random"})


@pytest.mark.parametrize("preset", presets())
def test_no_preset_is_warned_of_its_own_keys_with_or_without_a_file(preset):
    for keys in ({}, {"room.file": "room.npz"}):
        assert room_warnings(load(tomllib.loads(to_toml(load(preset, keys))))) == []


@pytest.mark.parametrize(
    ("preset", "file", "key", "value"),
    [
        ("pluto-office", None, "targets.0.angle_deg", 30),
        ("pluto-office", None, "targets.0.reflection", [0.001, 0]),
        ("pluto-office", None, "targets.0.speed_deg_s", 5),
        ("pluto-office", None, "channels.g2_var", 0.1),
        ("pluto-office", None, "channels.coherence_time_s", 120),
        ("pluto-office", None, "impairments.leakage_db", -40),
        ("pluto-office", None, "radar.snr_db", 10),
        ("pluto-office", "room.npz", "room.walls", "brick"),
        ("pluto-office", "room.npz", "targets.0.speed_m_s", 2),
        ("pluto-room", "room.npz", "channels.file", "channels.mat"),
        ("pluto-room", None, "room.start_s", 3),
        ("paper-a", None, "targets.0.rcs_m2", 3),
    ],
)
def test_a_key_without_effect_is_named(preset, file, key, value):
    (warning,) = room_warnings(load(preset, {"room.file": file, key: value}))
    assert warning.startswith(f"{key} has no effect")


def test_keys_that_a_room_uses_are_not_named():
    keys = {"room.walls": "brick", "room.start_s": 2, "channels.jitter_var": 0.01}
    keys["targets"] = [{"path_m": [[2, 2], [3, 3]], "speed_m_s": 1}, {"angle_deg": 5, "rcs_m2": 1}]
    assert room_warnings(load("pluto-office", keys)) == []


@pytest.mark.parametrize(
    ("carrier_hz", "walls", "named"),
    [
        (1e9, "brick", 0),
        (9e8, "brick", 1),
        (9e8, "glass", 0),
        (9.5e7, "glass", 1),
        (9.5e7, "wood", 0),
    ],
)
def test_a_material_is_doubted_below_its_range(carrier_hz, walls, named):
    keys = {"radio.carrier_hz": carrier_hz, "room.walls": walls, "room.floor": "wood"}
    keys |= {f"{node}.{side}": 1 for node in ("radar", "comm") for side in ("tx", "rx")}
    keys |= {"radio.model": "generic", "room.radar_gap_m": 4}
    assert str(room_warnings(load("pluto-office", keys))).count("ITU-R P.2040") == named


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"room.size_m": [50, 6, 3], "targets.0.path_m": [[3, 3], [48, 3]], "radar.rx": 32}
            | {"radar.tx": 16, "room.radar_gap_m": 2, "radio.carrier_hz": 5.8e9},
            r"targets\.0\.path_m: .* times the limit\. Shorten",
        ),
        ({"targets.1.path_m": [[4, 1], [4, 1.0002]]}, r"targets\.1\.path_m: .* stands still"),
    ],
)
def test_a_room_past_the_limit_is_refused_before_it_is_traced(keys, words):
    with pytest.raises(BadInput, match=words):
        load("pluto-office", keys | {"radio.model": "generic", "radio.sync": "shared"})


def test_whoever_hardly_moves_stands_still():
    plan = floor_plan(load("pluto-office", {"targets.1.path_m": [[4, 1], [4, 1.0000001]]}))
    assert plan.walkers[1].path_m.tolist() == [[4, 1]]
