import numpy as np
import pytest
from scipy import stats

import solver
from hil._dsp.sensitivity import BEARING_SINES
from hil._errors import NodeFailure
from hil._modes.tracked.targets import doppler
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._nodes.fusion import FusionCenter, echo_rows, plane_waves
from sim_backend._draws import gaussian
from tests.hil.modes.tracked.targets.echoes import NOMINAL, PULSES_S, Echoes

SCHEMES = pytest.mark.parametrize("scheme", [1, 2])
II, ONE = {"scheme": 2}, {"radar.tx": 1, "radar.rx": 1}


def assert_found(followed, targets, speed=0.01, angle=1.0):
    assert followed.speeds_m_s == pytest.approx([t[1] for t in targets], abs=speed)
    assert followed.angles_deg == pytest.approx([t[0] for t in targets], abs=angle)


@SCHEMES
@pytest.mark.parametrize("speed", [-20, -0.3, 0.3, 3])
def test_a_moving_target_has_its_speed_angle_and_size_without_a_background(scheme, speed):
    followed = Echoes([(30, speed, 0)], settings={"scheme": scheme}).followed()
    assert_found(followed, [(30, speed)], 0.001, 0.1)
    assert np.abs(followed.reflections) == pytest.approx([abs(NOMINAL)], rel=0.01)
    assert followed.angle_grid_deg[followed.angle_power.argmax()] == 30
    assert followed.warnings == ()


@pytest.mark.parametrize("seed", range(8))
def test_missing_pulses_and_a_loud_stretch_hide_no_weak_target_and_make_no_false_one(seed):
    rng = np.random.default_rng(seed)
    levels_db = rng.permutation([10, -35])
    targets = [
        (rng.uniform(-50, 50), sign * rng.uniform(0.3, 3), level_db)
        for sign, level_db in zip((-1, 1), levels_db, strict=True)
    ]
    room = Echoes(targets, seed, {"scheme": 1 + seed % 2}, missing=0.35)
    loud = slice(start := rng.integers(7000), start + 4000)
    room.values[loud] += room.noise(30)[loud]
    assert_found(room.followed(), targets, 0.02, 2)


def test_targets_close_in_speed_are_told_apart_by_two_antennas_a_side():
    targets = [(30, 1.0, 0), (-20, 1.1, 0)]
    assert_found(Echoes(targets, settings=II).followed(), targets)


def test_a_far_weaker_target_on_the_same_bearing_is_found_at_another_speed():
    targets = [(30, -1, -55), (30, 2, 0)]
    assert_found(Echoes(targets, settings=II).followed(), targets, 0.05, 5)


def test_a_larger_array_tells_targets_of_one_speed_apart():
    settings = {"radar.tx": 3, "radar.rx": 4, "radio.model": "generic"}
    targets = [(-10, 0.8, 0), (30, 0.8, -6)]
    assert_found(Echoes(targets, settings=settings, seconds=1).followed(), targets)


def test_one_antenna_gives_speeds_and_no_angles():
    room = Echoes([(0, -1, 0), (0, 2, -12)], settings=ONE)
    followed = room.followed()
    assert followed.speeds_m_s == pytest.approx([-1, 2], abs=0.01)
    assert (len(followed.angles_deg), len(followed.reflections)) == (0, 2)
    detections = room.fusion().take(next(room.pieces(11000))).detections
    assert {(d.track, d.angle_deg) for d in detections} == {(0, None), (1, None)}
    assert [track.angles_deg for track in followed.tracks] == [[], []]


def test_a_walker_whose_speed_varies_is_one_target_and_is_followed():
    def speed(t):
        return 0.6 + 0.4 * t + 0.2 * np.sin(4 * np.pi * t)

    room = Echoes([(30, speed, 0)], settings=II, seconds=2.5)
    fusion = room.fusion()
    detections = [
        detection for piece in room.pieces() for detection in fusion.take(piece).detections
    ]
    assert [detection.track for detection in detections] == [0] * 15
    for detection in detections:
        assert detection.speed_m_s == pytest.approx(0.6 + 0.4 * detection.time_s, abs=0.25)
    assert_found(fusion.targets(), [(30, 1.1)], 0.05)


def test_entries_that_the_link_disturbs_count_for_less():
    room = Echoes([(30, 1, -50)])
    room.values[:, ::2] += room.noise(40)[:, ::2]
    assert_found(room.followed(), [(30, 1)], 0.05, 3)


def test_a_tone_from_elsewhere_is_no_target_where_the_samples_can_tell():
    room = Echoes([(30, 0.5, -30)])
    turns = 0.013 * np.arange(len(room.times))[:, None] + 0.2 * np.nonzero(room.mask)[1]
    room.values += 10 * np.sqrt(room.scenario.radar_noise_var) * np.exp(2j * np.pi * turns)
    followed = room.followed()
    assert_found(followed, [(30, 0.5)])
    assert "no echo" in followed.warnings[0]


@pytest.mark.parametrize("settings", [II, ONE])
def test_the_phase_noise_of_the_leakage_is_no_target(settings):
    for seed in range(3):
        room = Echoes([(30, 2, -35)], seed, settings)
        # A random walk, at -75 dBc/Hz 10 Hz from the carrier.
        step = 2 * np.pi * 10 * np.sqrt(10**-7.5 / PULSES_S)
        room.values *= np.exp(1j * np.cumsum(room.rng.normal(0, step, len(room.times))))[:, None]
        assert room.followed().speeds_m_s == pytest.approx([2], abs=0.02)


def test_bursts_that_nobody_flagged_hide_no_target():
    room = Echoes([(30, 0.5, -15)], 2, ONE, missing=0.35)
    room.clean[:] = True
    fusion = room.fusion()
    speeds = [
        detection.speed_m_s
        for piece in room.pieces()
        for detection in fusion.take(piece).detections
    ]
    assert speeds[-5:] == pytest.approx([0.5] * 5, abs=0.05)
    assert fusion.targets().speeds_m_s == pytest.approx([0.5], abs=0.02)


def test_a_line_is_found_as_often_as_the_theory_of_a_square_law_detector_says():
    rng, count, channels, band = np.random.default_rng(0), 1024, 2, 0.1
    threshold = stats.gamma.isf(1e-3 / (4 * band * count), channels)
    clean, model = np.ones(count, bool), np.eye(channels, dtype=complex)
    for snr in (0, 10, 25):
        found = 0
        for _ in range(100):
            tone = np.exp(2j * np.pi * rng.uniform(0.02, band) * np.arange(count))[:, None]
            pulses = gaussian(rng, (count, channels)) + np.sqrt(snr / count / channels) * tone
            found += len(doppler.find_echoes(pulses, clean, model, 0.002, band, 1e-3).movers)
        expected = stats.ncx2.sf(2 * threshold, 2 * channels, 2 * snr) if snr else 0
        assert found / 100 == pytest.approx(expected, abs=0.12 if snr else 0.01)


def test_noise_is_listed_as_a_target_about_as_often_as_the_key_says():
    settings = II | {"fusion.false_alarm": 0.3}
    runs = [Echoes([], seed, settings, 1).followed(background=True) for seed in range(40)]
    assert 0.15 < np.mean([len(run.speeds_m_s) for run in runs]) < 0.6
    assert not any(run.tracks for run in runs)


@pytest.mark.parametrize(
    ("settings", "seconds"), [(II, 1), ({}, 0.3), ({"radar.rx": 10, "radio.model": "generic"}, 1)]
)
def test_the_snr_of_a_unit_echo_is_that_of_a_matched_filter_in_white_noise(settings, seconds):
    room = Echoes([], 1, settings, seconds)
    room.values = room.noise()
    found, scenario = room.followed(), room.scenario
    echoes = plane_waves(found.gains, BEARING_SINES) @ echo_rows(scenario, room.S)
    expected = np.sum(np.abs(echoes[:, room.mask]) ** 2, axis=1) / scenario.radar_noise_var
    assert found.snr_db == pytest.approx(np.mean(10 * np.log10(expected)), abs=0.15)


def test_a_still_target_is_found_against_a_background_and_only_so():
    room = Echoes([(30, 0, 0), (-20, 1, 0)])
    followed = room.followed(background=True)
    assert_found(followed, [(30, 0), (-20, 1)], angle=3)
    assert "has drifted" in followed.warnings[0]
    assert_found(room.followed(), [(-20, 1)])


@pytest.mark.parametrize("turn_deg", [0, 100])
def test_a_turn_of_the_whole_scene_is_no_target_and_hides_none(turn_deg):
    for targets in ([], [(30, 0, 0)]):
        room = Echoes(targets, settings=II | {"channels.coherence_time_s": 1e4})
        room.background *= np.exp(1j * np.radians(turn_deg))
        assert_found(room.followed(background=True), targets, angle=6 if turn_deg else 0.2)


@pytest.mark.parametrize("coherence_time_s", [1, 10, 30])
def test_an_empty_room_that_drifts_seldom_shows_a_target(coherence_time_s):
    settings = II | {"channels.coherence_time_s": coherence_time_s}
    runs = [Echoes([], seed, settings, 1, 0.35).followed(background=True) for seed in range(40)]
    assert sum(len(run.speeds_m_s) > 0 for run in runs) <= 2
    assert "would hide a still one" in runs[0].warnings[0]


def test_a_completion_of_the_users_gets_each_bin_that_holds_something():
    room, bins = Echoes([(30, 1, 0), (-20, 2, 0)], seconds=1), []

    def scaled(samples, mask, noise_cov, waveforms):
        bins.append(samples)
        return solver.complete(samples, mask, noise_cov, waveforms, rank=1).matrix * scale

    for scale in (2, 0):
        node = FusionCenter()
        node._chosen, fusion = scaled, TrackedFusion(node)
        fusion.follow(room.scenario, room.mask, room.S, room.gains, None, 0.0)
        fusion.take(next(room.pieces(6000)))
        bins.clear()
        followed = fusion.targets()
        assert len(bins) == 2
        sizes = [2 * abs(NOMINAL)] * 2 if scale else []
        assert np.abs(followed.reflections) == pytest.approx(sizes, rel=0.01)
    assert "left nothing" in followed.warnings[0]


def test_no_cpi_spans_a_gap_and_the_result_outlives_a_late_one():
    room = Echoes([(30, 1, 0)], settings=II, seconds=3)
    fusion, detections = room.fusion(), []
    for k, piece in enumerate(room.pieces()):
        if k not in (20, 61):
            detections += fusion.take(Pulses(piece.values, piece.clean, k in (21, 62))).detections
    assert len(detections) >= 9
    assert [s.speed_m_s for s in detections] == pytest.approx([1] * len(detections), abs=0.01)
    assert_found(fusion.targets(), [(30, 1)], 0.001)


def test_a_long_burst_keeps_a_bounded_stretch_and_reports_its_end():
    room = Echoes([(30, lambda t: np.where(t < 3, 1, -2), 0)], settings=II, seconds=6)
    fusion = room.fusion()
    for piece in room.pieces(2000):
        fusion.take(piece)
    assert sum(len(piece.clean) for piece in fusion._burst._run.pieces) < 3 * PULSES_S
    assert_found(fusion.targets(), [(30, -2)])


def test_a_burst_without_usable_pulses_says_so():
    room = Echoes([(30, 1, 0)], settings=II, seconds=0.5)
    assert "Too few" in room.fusion().targets().warnings[0]
    room.clean[::3] = False
    room.clean[1::3] = False
    assert "Too few" in room.followed().warnings[0]
    with pytest.raises(NodeFailure, match="before a burst"):
        TrackedFusion(FusionCenter()).targets()
