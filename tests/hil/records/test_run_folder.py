import contextlib
import json
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
import sigmf

from hil._errors import BadInput
from hil._records.layout import FORMAT
from hil._records.run_reader import RunReader, read_cycles
from hil._records.run_writer import RunWriter
from hil._results import Cycle, MethodResult, Result
from hil._scenario.load import load
from hil._scenario.schema import Scenario

COUNTS = np.random.default_rng(0).integers(-2048, 2048, (3, 500, 2), dtype=np.int16)
LABELS = {"role": "radar", "rx_gain_db": 20, "description": "pilots"}
FIGURES = MethodResult(
    **{field.name: 0.5 for field in msgspec.structs.fields(MethodResult) if field.required}
    | {"angles_deg": [30.0], "reflections": [(0.2, 0.1)]}
)
RESULT = Result(seed=0, backend="sim", scheme=1, methods={"joint": FIGURES})


def cycle(number):
    seconds = {"solve": np.float64(0.25)}
    return Cycle(cycle=number, time_s=1.0, methods={"joint": FIGURES}, seconds=seconds)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def writer(tmp_path):
    writer = RunWriter(tmp_path / "run", load())
    writer.capture("pilots", COUNTS, **LABELS)
    writer.put("estimates", {"H": np.eye(2, dtype=np.complex64), "noise_var": 0.01})
    writer.cycle(cycle(0))
    writer.result(RESULT)
    return writer


@contextlib.contextmanager
def files_limited_to(size):
    """Past this size, writes fail as they do on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_everything_kept_reads_back_and_reading_changes_nothing(writer):
    assert not RunReader(writer.path).complete
    writer.finish()
    before = contents(writer.path)
    reader = RunReader(writer.path)
    assert (reader.complete, reader.scenario, reader.result()) == (True, load(), RESULT)
    np.testing.assert_array_equal(reader.capture("pilots"), COUNTS, strict=True)
    assert reader.get("estimates")["noise_var"] == 0.01
    assert reader.get("estimates")["H"].dtype == np.complex64
    assert [reader.has("estimates"), reader.has("other")] == [True, False]
    assert [reader.has_capture("pilots"), reader.has_capture("other")] == [True, False]
    assert list(read_cycles(writer.path)) == [cycle(0)]
    assert contents(writer.path) == before


@pytest.mark.parametrize("channels", [1, 3])
def test_the_sigmf_library_validates_and_reads_a_capture(channels, writer):
    counts = COUNTS[:channels, ::2]
    writer.capture("burst.joint-swap", counts, **LABELS)
    recording = sigmf.fromfile(str(writer.path / "captures/burst.joint-swap.sigmf-meta"))
    recording.validate()
    samples = recording.read_samples().reshape(-1, channels).T
    np.testing.assert_array_equal(samples * 2**15, counts @ [1, 1j])
    assert recording.get_global_field("core:sample_rate") == load().radio.sample_rate_hz


def test_a_changed_capture_fails_its_checksum(writer):
    data = writer.path / "captures/pilots.sigmf-data"
    data.write_bytes(data.read_bytes()[::-1])
    with pytest.raises(BadInput, match=r"pilots\.sigmf-data: the checksum"):
        RunReader(writer.path).capture("pilots")


def test_a_label_cannot_leave_the_folder(writer):
    with pytest.raises(ValueError, match="not a plain file name"):
        writer.capture("../pilots", COUNTS, **LABELS)


def test_a_folder_in_use_is_never_overwritten(writer, tmp_path):
    before = contents(tmp_path)
    for taken in (writer.path, tmp_path, writer.path / "result.json"):
        with pytest.raises(BadInput, match="never overwrites"):
            RunWriter(taken, load("paper-b"))
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "winners"), [("same", 1), (None, 6)])
def test_runs_that_start_together_never_share_a_folder(name, winners, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gate = threading.Barrier(6)

    def start(seed):
        gate.wait()
        with contextlib.suppress(BadInput):
            return seed, RunWriter(name and tmp_path / name, Scenario(seed=seed)).path

    with ThreadPoolExecutor(6) as pool:
        started = [each for each in pool.map(start, range(6)) if each]
    assert len(started) == winners
    assert all(RunReader(path).scenario.seed == seed for seed, path in started)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_in_the_middle_of_a_write_leaves_an_incomplete_run_that_opens(tmp_path):
    script = f"""
import os, sys, numpy as np
from hil._records.run_writer import RunWriter
from hil._scenario.schema import Scenario
writer = RunWriter(sys.argv[1], Scenario())
writer.capture("first", np.ones((2, 9, 2), np.int16), **{LABELS})
os.fsync = lambda _: os.kill(os.getpid(), 9)
writer.capture("second", np.ones((2, 9, 2), np.int16), **{LABELS})
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -signal.SIGKILL
    reader = RunReader(tmp_path)
    assert (reader.complete, reader.result(), reader.has_capture("second")) == (False, None, False)
    assert reader.capture("first").sum() == 36
    assert json.loads((tmp_path / "manifest.json").read_text())["status"] == "incomplete"


def test_a_full_disk_is_a_clean_error_and_spoils_nothing(writer):
    before = contents(writer.path)
    attempts = [
        lambda: writer.capture("burst", COUNTS, **LABELS),
        lambda: writer.put("estimates", {"H": np.eye(64)}),
        lambda: writer.cycle(cycle(1)),
        lambda: writer.result(msgspec.structs.replace(RESULT, warnings=["long" * 999])),
    ]
    for attempt in attempts:
        room = len(before[writer.path / "cycles.jsonl"]) + 10
        with pytest.raises(BadInput, match="cannot be written"), files_limited_to(room):
            attempt()
    with files_limited_to(10):
        writer.fail("the disk is full")
    assert contents(writer.path) == before


def test_a_run_that_could_not_start_leaves_its_folder_free(tmp_path):
    with pytest.raises(BadInput, match="cannot be written"), files_limited_to(10):
        RunWriter(tmp_path, Scenario())
    assert RunWriter(tmp_path, Scenario()).path == tmp_path


def test_a_failure_is_recorded_with_its_reason(writer):
    writer.fail("the radar went silent")
    reader = RunReader(writer.path)
    assert (reader.complete, reader.reason) == (False, "the radar went silent")


def test_a_torn_last_cycle_is_dropped_and_a_damaged_earlier_one_is_named(writer):
    path = writer.path / "cycles.jsonl"
    line = path.read_bytes()
    path.write_bytes(line + line[:40])
    assert list(read_cycles(path)) == [cycle(0)]
    path.write_bytes(line + line[:40] + b"\n" + line)
    with pytest.raises(BadInput, match=r"cycles\.jsonl, line 2"):
        list(read_cycles(path))


def test_a_figure_that_is_not_a_number_survives(writer):
    figures = msgspec.structs.replace(FIGURES, rate_measured=math.nan, recovery_error=None)
    writer.result(msgspec.structs.replace(RESULT, methods={"joint": figures}))
    found = RunReader(writer.path).result().methods["joint"]
    assert (math.isnan(found.rate_measured), found.recovery_error) == (True, None)


@pytest.mark.parametrize(
    "name",
    ["manifest.json", "scenario.toml", "result.json", "cycles.jsonl", "captures/pilots.sigmf-meta"],
)
def test_a_newer_format_is_refused_by_name(name, writer):
    path = writer.path / name
    text = path.read_text()
    for before in ('format": ', 'format":', "format = "):
        text = text.replace(before + str(FORMAT if name == "manifest.json" else 1), before + "99")
    path.write_text(text)

    def read_all():
        reader = RunReader(writer.path)
        return reader.result(), reader.capture("pilots"), list(read_cycles(writer.path))

    with pytest.raises(BadInput, match=f"{name}.*format 99 is newer"):
        read_all()


def test_a_run_opens_when_the_files_and_radios_that_it_names_are_gone(tmp_path):
    keys = {"channels.file": "gone.mat", "network.keys": "gone", "radio.uris.radar": "usb:9.9.9"}
    scenario = load("fmcomms5", keys, backend="iio")
    assert RunReader(RunWriter(tmp_path, scenario).path).scenario == scenario


def test_a_run_keeps_its_values_when_a_derived_default_changes(writer, monkeypatch):
    halved = property(lambda scenario: scenario.comm.power_budget or scenario.radar.symbols / 2)
    monkeypatch.setattr(Scenario, "power_budget", halved)
    assert (load().power_budget, RunReader(writer.path).scenario.power_budget) == (16, 32)


def test_another_folder_is_not_taken_for_a_run(tmp_path):
    with pytest.raises(BadInput, match="not a run folder"):
        RunReader(tmp_path)
