"""A room's file through the medium and the model, against the rays that it was made from."""

import numpy as np
import pytest

import hil
from firmware_configs._profiles import RX_FULL_SCALE_DBM, tx_full_scale_dbm
from hil._scenario.load import load
from hil._simulation.scene import build_scene, operators_reflector
from sim_backend._draws import gaussian
from sim_backend._interpolation import InterpolatedLink
from sim_backend._scene import array_response
from tests.sim_backend.medium_bench import RATE_HZ, baseband, bench, blocks, db, tone, volts
from tests.sim_backend.rooms import RAYS, TRACED, gains, needs_traced, room_file, variables

TONE_HZ = 200e3


@pytest.mark.parametrize(
    "offsets_hz",
    [np.linspace(-1e6, 1e6, 5), np.linspace(-1e7, 1e7, 64), np.array([-9, -4, 1, 2, 5, 12]) * 1e5],
    ids=["five", "wide", "uneven"],
)
@pytest.mark.parametrize("late_s", [0, 1e-6])
def test_between_the_samples_a_link_is_its_rays(offsets_hz, late_s):
    rays = [(a, delay_s + late_s, 2.3 * hz // 1) for a, delay_s, hz in RAYS]
    link = InterpolatedLink(
        gains("H", np.arange(100) / 100, offsets_hz, rays=rays), 0.01, offsets_hz
    )
    between_hz, times_s = np.linspace(-5e5, 5e5, 23), np.random.default_rng(0).uniform(-3, 900, 50)
    at = link.over(between_hz)
    played = np.moveaxis([at(time_s) for time_s in times_s], 3, 1)
    true = gains("H", times_s, between_hz, rays=rays)
    assert db(played - true, true) < -65


def test_noise_in_the_samples_is_not_amplified_between_them():
    offsets_hz, between_hz = np.linspace(-1e6, 1e6, 41), np.linspace(-5e5, 5e5, 97)
    clean = gains("H", [0.0], offsets_hz)
    noise = gaussian(np.random.default_rng(0), clean.shape, 1e-3 * np.mean(np.abs(clean) ** 2))
    played = InterpolatedLink(clean + noise, 1.0, offsets_hz).over(between_hz)(0.0)
    assert db(np.moveaxis(played, 2, 0) - gains("H", 0.0, between_hz), clean) < -28


@pytest.mark.parametrize("streamed", [False, True], ids=["captured", "streamed"])
@pytest.mark.parametrize("offsets_hz", [None, [TONE_HZ]], ids=["five", "flat"])
@pytest.mark.parametrize("name", ["H", "G1", "G2", "D"])
def test_the_ports_see_the_files_gain_as_it_moves(tmp_path, name, offsets_hz, streamed):
    """Whatever the scenario's units, and its drawn leakage, clutter and delays."""
    rx_gain_db = 20 if name == "D" else 40
    medium, radar, comm_tx, comm_rx = bench(
        rx_gain_db=rx_gain_db,
        room__file=room_file(tmp_path, **variables(offsets_hz=offsets_hz)),
        leakage_db=0,
        clutter_db=0,
        channels__coherence_time_s=0.1,
    )
    sender, receiver = radar if name in "G1 D" else comm_tx, radar if name in "G2 D" else comm_rx
    sender.set_gain("tx", 1, -10)
    sender.play(tone(TONE_HZ, 1000, channel=1))
    medium.settle(0.3)
    medium.change_scene(lambda scene, now_s: scene.restarted(now_s))
    if streamed:
        receiver.start_receiving(10_000, 16)
    heard = blocks(receiver, 10) if streamed else volts(receiver.capture(100_000))
    found = baseband(heard, TONE_HZ, 250).T
    middle_s = medium.scene.room_time_s(medium.heard_at_s(receiver.spec.station))
    middle_s -= 0.045 * streamed
    assert 0.05 <= middle_s < 0.2
    times_s = middle_s + (np.arange(400) - 199.5) * 250 / RATE_HZ
    radios_db = tx_full_scale_dbm(RATE_HZ) - 10 + rx_gain_db - RX_FULL_SCALE_DBM
    true = 0.5 * 10 ** (radios_db / 20) * gains(name, times_s, TONE_HZ)[:, 0, :, 1]
    oscillators = np.exp(1j * np.angle(np.sum(found * true.conj(), axis=0)))
    assert db(found - oscillators * true, true) < -50


def scene_of(path, backend="sim", **keys):
    scenario = load("pluto-office", {"room.file": path} | keys, backend=backend)
    return scenario, build_scene(scenario, {})


def test_a_restart_replays_the_walk_and_its_truth(tmp_path):
    angles_deg = np.stack([np.arange(100.0) / 2, -np.arange(100.0) / 2], axis=1)
    _, scene = scene_of(room_file(tmp_path, walker_angle_deg=angles_deg))
    later = scene.restarted(17.3)
    assert later.room_time_s(17.505) == pytest.approx(0.205)
    assert later.angles_deg(17.505) == pytest.approx([10.25, -10.25])
    assert later.angles_deg(18.505) == pytest.approx(scene.angles_deg(0.205))
    np.testing.assert_allclose(later.matrix("G2", 17.505), scene.matrix("G2", 0.205), rtol=1e-5)
    assert np.isnan(scene.walks[1].speeds_m_s).all()


@pytest.mark.parametrize("from_file", [True, False])
def test_a_run_begins_in_the_walks_where_it_is_told_or_drawn(tmp_path, from_file):
    path = room_file(tmp_path, walker_angle_deg=np.arange(100.0) / 2) if from_file else None
    _, plain = scene_of(path)
    _, late = scene_of(path, **{"room.start_s": 0.4})
    assert late.room_time_s(0.1) == pytest.approx(0.5)
    assert late.angles_deg(0.1) == pytest.approx(plain.angles_deg(0.5))
    np.testing.assert_allclose(late.matrix("G2", 0.1), plain.matrix("G2", 0.5), rtol=1e-5)
    assert late.restarted(7.0 - late.room_time_s(0.1)).room_time_s(7.0) == pytest.approx(0.5)
    drawn = [scene_of(path, seed=seed, **{"room.start_s": "drawn"})[1] for seed in (0, *range(8))]
    shares = np.array([scene.room_time_s(0) for scene in drawn]) / plain.walks[0].period_s
    assert shares[0] == shares[1]
    assert 0 <= shares.min() < shares.max() - 0.5 < 0.5


@pytest.mark.slow
def test_the_radios_first_sounding_meets_the_room_at_its_start(tmp_path):
    """G2's columns have the same power at first, and are 10 dB apart after 50 s."""
    room = variables(np.arange(100.0), rays=RAYS[:2])
    room["G2"][..., 1] *= 10 ** ((np.cos(2 * np.pi * np.arange(100) / 100) - 1) / 4)[:, None, None]
    keys = {"room.file": room_file(tmp_path, **room), "radio.sync": "shared"}
    first, later = (
        hil.estimate("pluto-office", overrides=keys | {"room.start_s": start_s})["G2"].T
        for start_s in (0, 50)
    )
    assert db(*first) - db(*later) == pytest.approx(-10, abs=1)


def test_a_still_room_has_no_echo_at_all(tmp_path):
    for times_s in ([2.0], np.arange(7) / 200):
        _, scene = scene_of(room_file(tmp_path, **variables(times_s, rays=RAYS[:2])))
        assert not scene.response(0.3).any()
    assert not scene_of(None, targets=[])[1].response(0.3).any()


def test_the_empty_room_is_what_holds_still_and_the_reflector_stands_in_it(tmp_path):
    scenario, scene = scene_of(room_file(tmp_path))
    empty = scene.matrix("return", 0.123, targets=False)
    scale = scene.matrix("return", 0.123) / gains("D", 0.123, TONE_HZ)[0, 0]
    np.testing.assert_allclose(empty / scale, gains("D", 0, TONE_HZ, rays=RAYS[:2])[0, 0], 1e-3)

    shown = scene.with_reflector(operators_reflector(scenario, 25.0))
    echo = (shown.matrix("return", 0.4) - empty) / scale
    # A plate of area A at range R gives G A / (4 pi R^2), at any wavelength.
    plate = 1.641 * 0.3**2 / (4 * np.pi * 2**2)
    np.testing.assert_allclose(echo, plate * array_response(25, (2, 2)), rtol=1e-3)
    assert shown.angles_deg(0.4) == pytest.approx([25])
    np.testing.assert_array_equal(shown.matrix("return", 0.4, targets=False), empty)
    back = shown.with_reflector(None)
    np.testing.assert_array_equal(back.matrix("H", 0.4), scene.matrix("H", 0.4))
    moving = scene.with_reflector(operators_reflector(scenario, 25.0, 1.0))
    assert [path.shift_hz for path in moving.paths("return")] == pytest.approx([0, 16.34], abs=0.01)


@pytest.mark.parametrize("sync", [pytest.param("shared", marks=pytest.mark.slow), "free"])
def test_the_model_has_the_levels_that_a_sounding_finds(tmp_path, sync):
    keys = {"room.file": room_file(tmp_path, **variables([2.0])), "radio.sync": sync}
    sounded, model = (
        hil.estimate("pluto-office", overrides=keys, backend=b) for b in ("sim", "model")
    )
    assert db(model["H"]) == pytest.approx(0, abs=0.3)
    for link in ("H", "G1", "G2"):
        assert db(sounded[link], model[link]) == pytest.approx(0, abs=2)


@needs_traced
@pytest.mark.parametrize("traced", [True, False])
def test_the_walkers_echo_has_the_testbeds_signs_of_angle_and_speed(traced):
    _, scene = scene_of(TRACED / "office.npz" if traced else None)
    (walk,), grid_deg = scene.walks, np.arange(-60, 60, 0.25)
    beams = np.array([array_response(angle, (2, 2)).ravel() for angle in grid_deg])
    for middle_s in (1.5, 2.5, 7.5):
        echoes = [scene.response(middle_s + k / 200).ravel() for k in range(-40, 41)]
        spectra = np.fft.fft(np.hanning(81)[:, None] * echoes, 1024, axis=0) @ beams.conj().T
        shift, beam = np.unravel_index(np.abs(spectra).argmax(), spectra.shape)
        assert grid_deg[beam] == pytest.approx(scene.angles_deg(middle_s)[0], abs=2.5)
        speed_m_s = np.fft.fftfreq(1024, 1 / 200)[shift] / 16.34
        assert speed_m_s == pytest.approx(
            np.interp(middle_s, walk.times_s, walk.speeds_m_s), abs=0.1
        )
