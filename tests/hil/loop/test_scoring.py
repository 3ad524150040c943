import numpy as np
import pytest

from hil._loop.scoring import Truth, score_angles, score_stream
from hil._results import Track
from hil._scenario.load import load
from tests.hil.loop.runs import outcome_of

TIMES_S = np.linspace(0, 10, 501)
NOTHING = np.empty(0)
QUICK = {"radio.backend": "model", "burst.repeats": 1, "fusion.blocks": 1}


def walk(angle_deg, times_s=TIMES_S):
    return Track(list(times_s), list(np.sin(np.pi * times_s / 5)), [angle_deg] * len(times_s))


def scored(tracks, people_deg, listed=((), ()), far=()):
    scenario = load("pluto-office", {"targets": list(far)})
    angles_deg = [*people_deg, *(target["angle_deg"] for target in far)]
    truth = Truth(np.array(angles_deg), list(map(walk, people_deg)))
    return score_stream(scenario, truth, tracks, *map(np.array, listed), (20, 30))


def test_a_person_counts_for_the_time_that_they_walk_and_a_track_is_on_them():
    score = scored([walk(12, np.arange(20, 25, 0.125))], [10])
    assert (score.share_detected, score.false_targets) == (pytest.approx(0.5, abs=0.01), 0)
    assert score.angle_rmse_deg == pytest.approx(2)


def test_a_track_between_two_people_is_false_once_and_a_second_on_one_person_too():
    times_s = np.arange(20, 30, 0.125)
    between = scored([walk(0, times_s)], [-15, 15], listed=([-0.8], [0]))
    assert (between.share_detected, between.false_targets, between.angle_rmse_deg) == (0, 1, None)
    twice = scored([walk(15, times_s), walk(17, times_s)], [-15, 15])
    assert (twice.share_detected, twice.false_targets, twice.angle_rmse_deg) == (0.5, 1, 0)


def test_a_steady_target_needs_its_speed_and_its_angle():
    far = [{"angle_deg": 30, "speed_m_s": 2}, {"angle_deg": -20, "speed_m_s": -5}]
    score = scored([], [], listed=([2.01, 5, -5], [33, -20, 40]), far=far)
    assert (score.share_detected, score.false_targets) == (0.5, 2)
    assert score.angle_rmse_deg == pytest.approx(3)
    empty = scored([], [], listed=([3], [0]))
    assert (empty.share_detected, empty.false_targets) == (None, 1)


def test_each_angle_finds_one_target_at_most():
    score = score_angles(load("paper-a"), Truth(np.array([10, 13, 60])), np.array([12, -40]))
    assert (score.share_detected, score.false_targets) == (pytest.approx(1 / 3), 1)
    assert score.angle_rmse_deg == pytest.approx(1)
    assert score_angles(load("paper-a"), Truth(NOTHING), NOTHING).false_targets == 0


def test_the_link_off_loses_nothing_however_few_the_pulses():
    settings = QUICK | {"burst.blocks": 4}
    runs = (outcome_of("paper-a", settings, ["link-off"], seed) for seed in range(20))
    losses_db = [run.result.methods["link-off"].sensitivity_loss_db for run in runs]
    assert np.mean(losses_db) == pytest.approx(0, abs=0.6)


def test_one_antenna_cannot_whiten_a_steady_link_so_it_loses_what_the_inr_says():
    settings = QUICK | {"radar.rx": 1, "radar.sampling": 1, "burst.blocks": 512}
    row = outcome_of("paper-a", settings, ["selfish"]).result.methods["selfish"]
    expected_db = 10 * np.log10(1 + 10 ** (row.inr_db / 10))
    assert row.sensitivity_loss_db == pytest.approx(expected_db, abs=0.7)


@pytest.mark.slow
def test_an_echo_that_is_stronger_by_the_loss_is_found_as_often():
    def share(method, stronger_db):
        rows = []
        for seed in range(60):
            size = 0.0025 * 10 ** (stronger_db / 20)
            target = {"angle_deg": 2 * seed - 59, "reflection": [size, 0]}
            outcome = outcome_of("paper-a", QUICK | {"targets": [target]}, [method], seed)
            rows.append(outcome.result.methods[method])
        return np.mean([(row.share_detected, row.sensitivity_loss_db) for row in rows], axis=0)

    (alone, _), (shared, loss_db) = share("link-off", 3), share("selfish", 3)
    assert 0.3 < alone < 0.8
    assert shared < alone - 0.25
    assert share("selfish", 3 + loss_db)[0] == pytest.approx(alone, abs=0.17)


@pytest.mark.slow
def test_a_mover_has_a_recovery_error_only_where_it_was_found():
    def row(rcs_m2):
        settings = {"targets.0.rcs_m2": rcs_m2, "burst.seconds": 1.2, "scheme": 1}
        return outcome_of("pluto-office", settings, ["link-off"]).result.methods["link-off"]

    found, missed = row(0.7), row(1e-6)
    assert found.share_detected > 0.5
    assert found.recovery_error < 0.05
    assert found.sensitivity_loss_db == pytest.approx(0, abs=0.5)
    assert (missed.share_detected, missed.recovery_error, missed.angle_rmse_deg) == (0, None, None)
