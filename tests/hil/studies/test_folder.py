"""results.csv, and a folder that is used again."""

import json
import os
import shutil
import tracemalloc
from contextlib import closing

import msgspec
import numpy as np
import pytest

import hil
from hil._errors import BadInput, NodeFailure
from hil._jobs import run as experiment
from hil._jobs import trial
from hil._jobs.trial import run_trial
from hil._loop import testbed
from hil._scenario.load import load
from hil._studies import dispatch
from hil._studies.grid import build_grid
from hil._studies.payload import Payload
from hil._studies.store import Store, cell, write_table
from hil._studies.summary import Summary
from hil._studies.workers import InProcess
from tests.hil.studies.tools import METHODS, SMALL, logged, rows, small_grid, sweep, table

TRIALS = 6


@pytest.fixture(autouse=True)
def _trials_in_this_process(monkeypatch):
    monkeypatch.setattr(dispatch, "WorkerPool", lambda size, runner: InProcess(run_trial))


@pytest.fixture
def done(tmp_path):
    sweep(tmp_path / "sweep", TRIALS)
    return tmp_path / "sweep"


def save_channels(path, seed):
    rng = np.random.default_rng(seed)
    shapes = {"H": (2, 2), "G1": (2, 2), "G2": (3, 2)}
    np.savez(path, **{name: rng.normal(size=shape) for name, shape in shapes.items()})
    return {"channels.file": str(path)}


def test_there_is_one_row_for_each_point_trial_and_method(done):
    found = [(row["comm.capacity"], int(row["trial"]), row["method"]) for row in rows(done)]
    assert found == [(c, t, m) for c in ("4", "8") for t in range(TRIALS) for m in METHODS]


def test_a_trial_has_the_same_seed_at_every_point(done):
    assert len({(row["trial"], row["seed"]) for row in rows(done)}) == TRIALS
    assert len({row["seed"] for row in rows(done)}) == TRIALS


def test_an_infeasible_trial_is_a_row_with_a_reason_and_no_figures(done):
    hard = [row for row in rows(done) if row["comm.capacity"] == "8"]
    assert {row["status"] for row in hard} == {"ok", "infeasible"}
    for row in hard:
        assert (row["status"] == "infeasible") == (row["power"] == "") == bool(row["reason"])


def test_a_method_that_is_infeasible_or_fails_takes_no_other_with_it(tmp_path, monkeypatch):
    def fuse(testbed, burst):
        if burst.plan.method == "noncooperative":
            raise NodeFailure("it was not heard")
        return fused(testbed, burst)

    fused = testbed.Testbed.fuse
    monkeypatch.setattr(testbed.Testbed, "fuse", fuse)
    methods = ["selfish", "time-division", "noncooperative", "cooperative"]
    grid = small_grid("radar.sampling=0.9", methods=methods)
    sweep(tmp_path / "all", 1, grid)
    sweep(tmp_path / "alone", 1, small_grid("radar.sampling=0.9"))
    first, turns, unheard, last = rows(tmp_path / "all")
    assert [first, last] == rows(tmp_path / "alone")
    assert (turns["status"], unheard["status"]) == ("infeasible", "failed")
    assert "time-division" in turns["reason"]
    assert unheard["reason"] == "it was not heard"
    assert sweep(tmp_path / "all", 1, grid) == 0


@pytest.mark.parametrize(("start", "warned"), [(0, True), ("drawn", False)])
def test_trials_that_all_meet_a_walker_at_one_instant_are_warned_of(start, warned):
    quick = {"fusion.blocks": 1, "burst.blocks": 4, "burst.repeats": 1, "room.start_s": start}
    study = hil.sweep("pluto-office", overrides=quick, methods="selfish", backend="model", trials=2)
    first, second = (row["power"] for row in study["rows"])
    assert (first == pytest.approx(second, rel=1e-3)) == warned
    assert any('room.start_s = "drawn"' in text for text in study["warnings"]) == warned


def test_a_file_to_send_needs_streams_and_is_part_of_what_the_sweep_is(tmp_path):
    def open_store(send):
        Store(tmp_path / "sweep", build_grid("pluto-room", {}, [], send=send)).close()

    (file := tmp_path / "note.txt").write_text("first")
    with pytest.raises(BadInput, match="needs streams"):
        hil.sweep("pluto-room", vary={"radio.sync": ["tracked", "free"]}, send=file)
    open_store(file)
    payload = Payload.read(file)
    file.write_text("second")
    with payload.on_disk() as copy:
        assert (copy.name, copy.read_text()) == ("note.txt", "first")
    for send in (file, None):
        with pytest.raises(BadInput, match="it sent a different file"):
            open_store(send)


@pytest.mark.slow
def test_a_sweep_averages_the_goodput_of_a_file(tmp_path):
    (file := tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(20_000))
    settings = {"burst.seconds": 0.1}
    study = hil.sweep("pluto-room", overrides=settings, methods="selfish", send=file, trials=1)
    goodput = study["points"][0]["methods"]["selfish"]["goodput_bits_s"]
    # 4 bits in each of 32 symbols, out of every 45 at 250,000 a second.
    assert 0.2 < goodput["mean"] / (4 * 32 / 45 * 250e3) < 1


@pytest.mark.parametrize("backend", ["model", "sim"])
def test_a_run_with_the_seed_of_a_row_repeats_it(backend, tmp_path):
    settings = {"radio.backend": backend}
    sweep(tmp_path, 2, small_grid("radar.sampling=0.7", settings=settings))
    row = rows(tmp_path)[-1]
    scenario = load("paper-a", SMALL | settings | {"radar.sampling": 0.7}, seed=int(row["seed"]))
    again = experiment.run(scenario, METHODS, in_process=True).result.methods[row["method"]]
    for name in ("eip_predicted", "eip_measured", "rate_measured", "recovery_error", "angles_deg"):
        assert json.loads(row[name]) == pytest.approx(getattr(again, name), rel=1e-6)


def test_varying_the_seed_keeps_the_columns_distinct(tmp_path):
    sweep(tmp_path, 1, small_grid("seed=1,2"))
    assert [row["seed"] for row in rows(tmp_path)] == ["1", "1", "2", "2"]
    assert len({row["trial_seed"] for row in rows(tmp_path)}) == 2


def test_trials_can_be_added_and_fewer_give_the_first_ones(done, tmp_path):
    whole = table(done)
    assert sweep(tmp_path / "grown", 2) == 4
    first = table(tmp_path / "grown")
    assert sweep(tmp_path / "grown", TRIALS) == 2 * (TRIALS - 2)
    assert table(tmp_path / "grown") == whole
    assert sweep(done, 2) == 0
    assert table(done) == first


@pytest.mark.parametrize("cut", [1, 2, 60])
def test_a_torn_last_line_is_run_again_and_nothing_else_is(done, cut):
    whole, log = table(done), done / "trials.jsonl"
    os.truncate(log, log.stat().st_size - cut)
    assert sweep(done, TRIALS) == 1
    assert table(done) == whole
    assert len(logged(done)) == len(set(logged(done))) == 2 * TRIALS


@pytest.mark.parametrize(
    "damage", [b"\0" * 50, b"\xff{", b'{"point":7,"trial":0,"seed":1,"status":"failed"}']
)
def test_a_damaged_line_in_the_middle_is_run_again(done, damage):
    whole, log = table(done), done / "trials.jsonl"
    lines = log.read_bytes().split(b"\n")
    log.write_bytes(b"\n".join([*lines[:3], damage, *lines[4:]]))
    assert sweep(done, TRIALS) == 1
    assert table(done) == whole


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda: small_grid(settings={"radar.snr_db": 20}), "radar.snr_db was 25.0 and is now 20"),
        (lambda: small_grid(settings={"seed": 3}), "seed was 0"),
        (lambda: small_grid("comm.capacity=4,12"), "--vary comm.capacity=4,8"),
        (lambda: small_grid(methods=["selfish"]), "methods were selfish, cooperative"),
    ],
)
def test_a_changed_sweep_is_refused_and_the_folder_is_left_alone(done, change, words):
    before = {path.name: path.read_bytes() for path in done.iterdir()}
    with pytest.raises(BadInput, match=words):
        sweep(done, TRIALS, change())
    assert {path.name: path.read_bytes() for path in done.iterdir()} == before


def test_a_channel_file_may_move_but_not_change(tmp_path):
    def resume(settings):
        return sweep(tmp_path / "sweep", 1, small_grid(settings=settings))

    resume(save_channels(tmp_path / "a.npz", 0))
    shutil.move(tmp_path / "a.npz", tmp_path / "b.npz")
    assert resume({"channels.file": str(tmp_path / "b.npz")}) == 0
    with pytest.raises(BadInput, match="channel file"):
        resume(save_channels(tmp_path / "b.npz", 1))


@pytest.mark.parametrize(
    ("content", "words"), [('{"format": 2}', "upgrade"), ("{", "damaged"), (None, "missing")]
)
def test_a_folder_whose_manifest_cannot_be_used_is_refused(done, content, words):
    (done / "sweep.json").unlink()
    if content:
        (done / "sweep.json").write_text(content)
    with pytest.raises(BadInput, match=words):
        sweep(done, TRIALS)


def test_a_folder_of_other_things_is_not_written_to(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(BadInput, match="no sweep"):
        sweep(tmp_path, 1)
    with pytest.raises(BadInput, match="not a folder"):
        sweep(tmp_path / "results.csv", 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_formulas_stay_text_and_negative_numbers_stay_numbers():
    for text in ("=1+1", "+x", "-x", "@SUM(A1)", "\t=x", "  =x"):
        assert cell(text) == f"'{text}"
    assert [cell(value) for value in (-30, -0.5, "a=b", None)] == ["-30", "-0.5", "a=b", ""]


def test_a_pilot_that_is_not_heard_is_a_failed_row(tmp_path):
    grid = small_grid("channels.h_var=1,1e-20", settings={"radio.backend": "sim"})
    sweep(tmp_path, 1, grid)
    assert [row["status"] for row in rows(tmp_path)] == ["ok", "ok", "failed", "failed"]
    assert "pilot" in rows(tmp_path)[-1]["reason"]


def real_radios():
    uris = {
        f"radio.uris.{role}": f"usb:1.{k}" for k, role in enumerate(("radar", "comm_tx", "comm_rx"))
    }
    radio = {"radio.backend": "iio", "radio.model": "pluto-2r2t", "radar.rx": 2}
    return small_grid("comm.capacity=3,4", settings=uris | radio)


def test_real_radios_run_in_this_process_and_a_failure_stops_them(tmp_path, monkeypatch):
    """The model stands in for the radios, which are never opened."""
    calls = []

    def on_the_model(inputs, journal, watcher, in_process):
        calls.append(in_process)
        if len(calls) == 3:
            raise NodeFailure("the radar does not answer")
        model = experiment.Inputs(load(inputs.scenario, backend="model"), {}, None)
        return experiment.started(model, journal, watcher)

    monkeypatch.setattr(trial, "started", on_the_model)
    monkeypatch.setattr(dispatch, "WorkerPool", None)
    with pytest.raises(NodeFailure, match="does not answer"):
        sweep(tmp_path, 2, real_radios())
    assert calls == [False] * 3
    assert sweep(tmp_path, 2, real_radios()) == 2
    with pytest.raises(BadInput, match="one trial at a time"):
        sweep(tmp_path, 2, real_radios(), workers=2)


def test_memory_grows_by_a_few_bytes_a_trial(done):
    grid = small_grid()
    line = msgspec.json.decode((done / "trials.jsonl").read_bytes().split(b"\n")[0])

    def peak(trials):
        with open(done / "trials.jsonl", "wb") as file:
            for place in range(2 * trials):
                where = {"point": place % 2, "trial": place // 2, "warnings": [f"by {place} dB"]}
                file.write(msgspec.json.encode(line | where) + b"\n")
        tracemalloc.start()
        with closing(Store(done, grid)) as store:
            write_table(store, trials)
            assert Summary(grid, store.in_order(trials)).count("ok") == 2 * trials
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    few = peak(50)
    assert peak(550) - few < 32 * 1000
