from pathlib import Path

import numpy as np
import pytest

from hil._modes.tracked.targets import tracker
from hil._modes.tracked.targets.fusion import Pulses
from hil._nodes.messages import ArrayGains
from tests.hil.modes.tracked.targets.echoes import Echoes
from tests.hil.modes.tracked.targets.walks import (
    ABREAST,
    PULSES_S,
    STACK,
    Walked,
    drawn_abreast,
    drawn_room,
)

ROOMS = Path(__file__).parents[6] / "shared" / "data" / "rooms"
TWO = [
    {"path_m": [[3.0, 3.6], [6.5, 4.8]], "speed_m_s": 1.16},
    {"path_m": [[6.0, 1.5], [3.0, 2.0]], "speed_m_s": 1.0},
]


@pytest.fixture(scope="module")
def office():
    return Walked()


def assert_tracked(room, found, share=0.9, within_deg=4):
    assert len(found.tracks) == len(found.speeds_m_s) == len(found.angles_deg) == len(room.walks)
    score = room.score(found)
    assert (len(score.targets), score.false_targets) == (len(room.walks), 0)
    for person in score.targets:
        assert person.share >= share
        assert np.median(np.abs(person.speed_errors_m_s)) <= 0.1
        assert np.median(np.abs(person.angle_errors_deg)) <= within_deg
    assert found.warnings == ()


def test_one_walker_is_one_track_and_one_target_whatever_the_background_holds(office):
    fusion = office.fusion(background=office.values[office.clean].mean(axis=0))
    detections = [
        detection for piece in office.pieces() for detection in fusion.take(piece).detections
    ]
    assert {detection.track for detection in detections} == {0}
    assert_tracked(office, fusion.targets(office.start_s))


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("name", ["office", "crossing"])
def test_a_walker_in_a_ray_traced_room_is_one_track(name, scheme):
    if not ROOMS.is_dir():
        pytest.skip("the ray-traced rooms are not beside the checkout")
    room = Walked({"room.file": str(ROOMS / f"{name}.npz"), "scheme": scheme}, seed=7)
    assert_tracked(room, room.followed())


@pytest.mark.parametrize("seed", range(100, 103))
def test_a_walker_in_a_drawn_room_is_one_track(seed):
    room = Walked(drawn_room(seed), seed)
    assert_tracked(room, room.followed())


def test_two_people_make_two_tracks():
    room = Walked({"targets": TWO})
    assert_tracked(room, room.followed())


@pytest.fixture(scope="module")
def abreast():
    return Walked(STACK | {"targets": ABREAST}, seconds=2.5, error_deg=3)


def test_two_people_abreast_have_a_track_each_since_their_bin_is_completed(abreast):
    assert_tracked(abreast, abreast.followed(), 0.75, within_deg=1)
    completed, least_squares = abreast.recovery
    assert completed < 0.1
    # Each row has about six samples for its eight unknowns.
    assert least_squares == pytest.approx(np.sqrt(1 - 6 / 8), abs=0.1)


def test_a_second_person_abreast_is_confirmed_as_soon_as_the_first():
    room = Walked(STACK | {"targets": ABREAST}, seconds=1.3, error_deg=3)
    first, second = room.followed().tracks
    assert first.times_s == second.times_s


def test_two_antennas_a_side_draw_one_false_track_between_them():
    room = Walked({"targets": ABREAST}, seconds=2.5)
    found = room.followed()
    assert len(found.tracks) == 1
    assert room.score(found).share_detected <= 0.5


def test_a_completion_of_the_users_decides_the_angles_of_the_tracks(abreast):
    def sines(shift):
        ramp = np.exp(1j * np.pi * shift * np.arange(8))

        def turned(samples, mask, noise_cov, S):
            D = samples @ S.conj().T
            for _ in range(30):
                u, s, vh = np.linalg.svd(np.where(mask, samples, D @ S) @ S.conj().T)
                D = D + 1.8 * (u[:, :2] * s[:2] @ vh[:2] - D)
            return np.outer(ramp, ramp) * D @ S

        tracks = abreast.followed(completion=turned).tracks
        return np.sort([np.sin(np.radians(np.median(track.angles_deg))) for track in tracks])

    assert sines(0.25) == pytest.approx(np.sin(np.radians([-11, 18])) + 0.25, abs=0.03)
    assert abreast.followed(completion=lambda samples, *_: 0 * samples).tracks == []


def test_gains_that_come_with_the_pulses_replace_the_calibration():
    room = Walked(STACK | {"targets": ABREAST}, seconds=2.5, turns=True)
    right, room.gains = room.channels, ArrayGains(np.ones(8, complex), np.ones(8, complex))
    fusion = room.fusion()
    for piece in room.pieces():
        fusion.take(Pulses(piece.values, piece.clean, gains=right))
    assert_tracked(room, fusion.targets(room.start_s), 0.75, within_deg=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "turns"),
    [(drawn_abreast(100), False), (drawn_abreast(101), True), (drawn_room(102), False)],
)
def test_eight_antennas_a_side_draw_no_limb_or_ghost_in_a_drawn_room(settings, turns):
    room = Walked(STACK | settings, seconds=8, error_deg=3, turns=turns)
    assert_tracked(room, room.followed(), 0.85, within_deg=2)


def test_without_a_calibration_there_is_still_one_track_with_the_right_speeds(office):
    found = office.followed(calibrated=False)
    (track,) = found.tracks
    track.angles_deg = []
    (person,) = office.score(found).targets
    assert person.share > 0.9
    assert np.median(np.abs(person.speed_errors_m_s)) < 0.05


def test_an_empty_room_makes_no_track():
    for seed in range(20):
        room = Walked({"targets": []}, seed, seconds=3)
        assert room.followed().tracks == []


@pytest.mark.parametrize("told", ["lost", "time_s"])
def test_lost_pulses_count_as_time_and_the_track_goes_on(office, told):
    fusion = office.fusion()
    for k, piece in enumerate(office.pieces()):
        if k == 42:
            gap = {"lost": 12 * 260} if told == "lost" else {"time_s": k * 260 / PULSES_S}
            piece = Pulses(piece.values, piece.clean, **gap)
        if not 30 <= k < 42:
            fusion.take(piece)
    found = fusion.targets(office.start_s)
    assert_tracked(office, found)
    assert np.median(np.abs(office.score(found).targets[0].speed_errors_m_s)) < 0.03


def test_steady_targets_each_have_a_track_though_one_is_far_weaker():
    tracks = Echoes([(30, 1, 0), (-20, -12, -18)], settings={"scheme": 2}).followed().tracks
    found = [(np.mean(track.angles_deg), np.mean(track.speeds_m_s)) for track in tracks]
    assert np.array(found) == pytest.approx(np.array([(30, 1), (-20, -12)]), rel=0.05)


def test_a_long_track_thins_its_oldest_points(office, monkeypatch):
    monkeypatch.setattr(tracker, "_MOST_POINTS", 32)
    fusion = office.fusion()
    for piece in office.pieces():
        fusion.take(piece)
    (track,) = fusion._burst.movers._tracker.tracks
    times_s = track.points()[:, 0]
    assert len(times_s) <= 32
    assert times_s[-1] - times_s[0] > 9


@pytest.mark.parametrize("start_s", [0.0, 2.0, 4.0, 4.5, 8.5])
def test_a_short_burst_lists_the_walker_once_wherever_it_begins(start_s):
    found = Walked(seed=2, start_s=start_s, seconds=2).followed()
    assert found.angles_deg == pytest.approx([15.5], abs=4)
    assert (len(found.tracks), found.warnings) == (1, ())
