"""A room's file as people bring it: in parts, with unused subcarriers, noisy, or cut short."""

import numpy as np
import pytest

from hil._errors import BadInput
from hil._scenario.load import load
from hil._scenario.room_file import SIDES, load_room
from hil._simulation.scene import build_scene
from sim_backend._draws import gaussian
from tests.hil.formats.matlab_writer import save
from tests.sim_backend.rooms import RAYS, TRACED, needs_traced, room_file, variables

GOOD = variables()
AXES = {name: GOOD[name] for name in ("times_s", "frequencies_hz")}
BINS = np.arange(-32, 32)
WIFI = variables(offsets_hz=312.5e3 * BINS)


def read(path, **keys):
    warnings = []
    given = load_room(load("pluto-office", keys | {"room.file": path}), warnings)
    return given, " ".join(warnings).replace(str(path), "")


def changed(room, change):
    return room | {name: change(room[name]) for name in SIDES}


def assert_same_links(found, wanted):
    for name in (*SIDES, *AXES):
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-6)


SPLITS = {
    "last": lambda name, x: {name: np.stack([x.real, x.imag], -1)},
    "first": lambda name, x: {name: np.stack([x.real, x.imag])},
    "imag": lambda name, x: {name: x.real, f"{name}_imag": x.imag},
    "re-im": lambda name, x: {f"{name}Re": x.real, f"{name}Im": x.imag},
    "i-q": lambda name, x: {f"{name}_I": x.real, f"{name}_Q": x.imag},
    "prefix": lambda name, x: {f"real_{name}": x.real, f"imag_{name}": x.imag},
}


@pytest.mark.parametrize("form", ["npz", "v7.3"])
@pytest.mark.parametrize("split", SPLITS)
def test_real_and_imaginary_parts_give_the_same_room(tmp_path, form, split):
    stored = {k: v for name in SIDES for k, v in SPLITS[split](name, GOOD[name]).items()}
    given, said = read(save(tmp_path, form, stored | AXES))
    assert_same_links(given, GOOD)
    assert "imaginary" in said
    assert "Not used" not in said


def test_records_of_two_parts_and_axes_in_other_units_need_no_warning(tmp_path):
    room = changed(GOOD, lambda x: x.view([("re", float), ("im", float)]))
    room |= {"times_ms": 1e3 * room["times_s"], "frequencies_ghz": room["frequencies_hz"] / 1e9}
    given, said = read(room_file(tmp_path, **room | dict.fromkeys(AXES)))
    assert_same_links(given, GOOD)
    assert not said


@pytest.mark.parametrize("junk", [0, np.nan, 1e-7, 3e-3, 50])
def test_unused_subcarriers_give_what_the_used_ones_give(tmp_path, junk):
    """At 3e-3 the junk is as strong as the channel."""
    used = (BINS != 0) & ((abs(BINS) <= 28) | (junk == 3e-3))
    wanted, said = read(room_file(tmp_path, **variables(offsets_hz=312.5e3 * BINS[used])))
    assert not said
    filled = changed(WIFI, lambda x: np.where(used[:, None, None], x, junk))
    given, said = read(room_file(tmp_path, **filled))
    assert_same_links(given, wanted)
    assert f"{np.sum(~used)} of the 64 subcarriers look unused" in said


def test_a_deep_fade_is_no_unused_subcarrier(tmp_path):
    room = variables([0.0], 312.5e3 * BINS)
    notch = 1 - 0.99 * np.exp(-2j * np.pi * 312.5e3 * BINS * 200e-9)
    assert not read(room_file(tmp_path, **room | {"H": room["H"] * notch[:, None, None]}))[1]


def noisy(x):
    return x + gaussian(np.random.default_rng(0), x.shape, 1e-3 * np.mean(np.abs(x) ** 2))


STILL = variables(np.arange(300) / 100, rays=RAYS[:2])
DRAWS = np.random.default_rng(1).random((300, 1, 1, 1))


@pytest.mark.parametrize(
    ("room", "words"),
    [
        (changed(GOOD, np.abs), "H looks like amplitudes or dB with no phase"),
        (changed(GOOD, np.real), "H is real"),
        (GOOD | {"H": 0 * GOOD["H"]}, "H is zero"),
        (GOOD | {"walker_speed": np.ones(100)}, "Not used from : walker_speed"),
        (variables(np.arange(14) / 15e3), "covers only 0.933 ms"),
        (variables(np.arange(73) / 100), "repeats every 0.73 s, but does not end"),
        (variables(np.arange(250) / 500), "repeats every 0.5 s, but does not end"),
        (GOOD | {"times_s": 1e3 * GOOD["times_s"]}, "If times_s is in ms"),
        (changed(STILL, noisy), "H holds noise at -30 dB"),
    ],
)
def test_what_is_in_doubt_is_played_and_named(tmp_path, room, words):
    assert words in read(room_file(tmp_path, **room))[1]


@pytest.mark.parametrize(
    ("room", "cause"),
    [
        (changed(STILL, lambda x: noisy(x) * np.exp(2j * np.pi * DRAWS)), "phase of each packet"),
        (changed(STILL, lambda x: x * (1 + 0.2 * DRAWS)), "AGC"),
        (changed(STILL, lambda x: x * (DRAWS > 0.01)), "packet is lost"),
        (GOOD | {"times_s": 1e3 * GOOD["times_s"], "walker_speed_m_s": np.ones(100)}, "is in ms"),
        (
            changed(
                variables(None, 312.5e3 * BINS, rays=[*RAYS[:2], (0.5, 0, 47)]),
                lambda x: noisy(x) * (BINS != 0)[:, None, None],
            ),
            ": times_s has too few samples for the Doppler of H",
        ),
    ],
)
def test_a_refusal_names_the_cause_that_was_put_in(tmp_path, room, cause):
    with pytest.raises(BadInput, match=cause):
        read(room_file(tmp_path, **room))


@pytest.mark.parametrize("first_s", [0.37, -5.11, 1.7e9 + 0.3])
def test_a_run_begins_at_the_first_instant_whatever_its_stamp(tmp_path, first_s):
    stamped = {"times_s": first_s + GOOD["times_s"], "walker_angle_deg": np.arange(100.0) / 2}
    scenes = [
        build_scene(load("pluto-office", {"room.file": room_file(tmp_path, **room)}), {})
        for room in ({}, stamped)
    ]
    np.testing.assert_allclose(*(scene.matrix("G2", 0.205) for scene in scenes), rtol=1e-3)
    assert scenes[1].angles_deg(0.205) == pytest.approx([10.25], abs=1e-3)


@needs_traced
def test_a_traced_walk_that_closes_gets_no_warning_and_one_way_does(tmp_path):
    room = dict(np.load(TRACED / "office.npz"))
    assert not read(TRACED / "office.npz")[1]
    half = {name: room[name][:1000] for name in (*SIDES, "times_s")}
    assert "there is a jump" in read(room_file(tmp_path, **half))[1]
    eight = {"radar.tx": 8, "radar.rx": 8, "radio.model": "generic", "radio.sync": "shared"}
    assert not read(TRACED / "abreast.npz", **eight)[1]
