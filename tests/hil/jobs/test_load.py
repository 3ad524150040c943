"""A run's series and true tracks, as `hil.load` gives them."""

from pathlib import Path

import numpy as np
import pytest

import hil
from hil._loop.journal import FolderJournal
from hil._records.run_writer import RunWriter
from hil._results import MethodDetail, Moment, Series, Track
from hil._scenario.load import load

RELEASED = Path(__file__).parents[2] / "released"
ROUND_S = np.linspace(0, 10, 101)
WALK = Track(ROUND_S.tolist(), np.sin(0.2 * np.pi * ROUND_S).tolist(), [5.0] * 101)


def burst(count, start_s, level):
    arrays = dict.fromkeys(Series.__struct_fields__, np.full(count, float(level)))
    series = Series(**arrays | {"time_s": np.arange(1, count + 1) / 4})
    figures = {"eip": 1, "eip_predicted": 1, "share_set_aside": 0, "rate": 1, "locked": True}
    moment = Moment(method="", time_s=0.25, start_s=start_s, **figures)
    return MethodDetail(None, None, None, None, moments=[moment], series=series)


def test_a_long_series_is_whole_in_every_cycle_and_the_walk_repeats_beside_it(tmp_path):
    scenario = load("pluto-office", {"record_limit_mb": 1})
    journal = FolderJournal(RunWriter(tmp_path, scenario), scenario)
    journal.true_walks(lambda: [WALK, WALK])
    for cycle in range(2):
        journal.begin(cycle)
        journal.series("cooperative", burst(2400, 37.0, cycle))
        journal.interrupted()
    first, last = hil.load(tmp_path, cycle=0), hil.load(tmp_path)
    assert list(last.series["cooperative"]) == list(Series.__struct_fields__)
    np.testing.assert_array_equal(first.series["cooperative"]["inr_db"], np.zeros(2400))
    np.testing.assert_array_equal(last.series["cooperative"]["inr_db"], np.ones(2400))
    _, track = last.true_tracks
    times_s = np.array(track["times_s"])
    np.testing.assert_allclose(times_s, np.arange(300, 6401) / 10)
    np.testing.assert_allclose(track["speeds_m_s"], np.sin(0.2 * np.pi * times_s), atol=1e-9)


@pytest.mark.parametrize(
    ("preset", "backend", "truth"),
    [
        ("pluto-room", "sim", [([-1.5] * 2, [20.0] * 2)]),
        ("pluto-room", "model", None),
        ("pluto-office", "sim", None),
    ],
)
def test_true_tracks_are_of_movers_and_none_where_the_folder_cannot_know_them(
    tmp_path, preset, backend, truth
):
    targets = [{"angle_deg": 20, "speed_m_s": -1.5}, {"angle_deg": -30}]
    RunWriter(tmp_path, load(preset, {"targets": targets} if truth else {}, backend=backend))
    tracks = hil.load(tmp_path).true_tracks
    assert (tracks and [(each["speeds_m_s"], each["angles_deg"]) for each in tracks]) == truth


@pytest.mark.parametrize("manifest", sorted(RELEASED.glob("format-[123]/*/manifest.json")))
def test_an_older_folder_loads_with_no_series(manifest):
    assert hil.load(manifest.parent).series == {}
