import json
import shutil

import msgspec
import numpy as np
import pytest
import sigmf

import hil
from hil._cli import main
from hil._dsp.estimation import mismatch
from hil._dsp.pulse import Wideband, from_counts
from hil._dsp.pulse_search import find_pulse
from hil._errors import BadInput
from hil._jobs.calibrate import calibrate
from hil._jobs.replay import replay
from hil._loop.watcher import Watcher
from hil._records.run_reader import RunReader, read_cycles
from hil._scenario import units
from hil._scenario.load import load
from tests.hil.loop.runs import BOTH


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def same(found, expected):
    """Equal but for rounding: a replay's linear algebra may use more threads."""
    if isinstance(expected, dict):
        return found.keys() == expected.keys() and all(same(found[k], expected[k]) for k in found)
    if isinstance(expected, list | tuple):
        return len(found) == len(expected) and all(map(same, found, expected))
    return found == (pytest.approx(expected, rel=1e-6) if type(expected) is float else expected)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "run é"
    hil.run(methods=BOTH, overrides={"burst.repeats": 4}, out=path)
    return path


def test_a_replay_gives_the_same_numbers_and_changes_nothing(folder, capsys):
    before = contents(folder)
    with pytest.raises(SystemExit, match="0"):
        main(["replay", str(folder), "--json"])
    assert same(json.loads(capsys.readouterr().out), json.loads(before[folder / "result.json"]))
    assert contents(folder) == before


def test_the_figures_come_from_the_recordings(folder, tmp_path):
    swapped = shutil.copytree(folder, tmp_path / "swapped")
    for path in swapped.rglob("*burst-selfish-radar*"):
        shutil.copy(path, str(path).replace("burst-selfish", "burst-cooperative"))
    rows = replay(swapped, {})[0].result.methods
    assert rows["cooperative"].eip_measured == pytest.approx(rows["selfish"].eip_measured)


def test_the_figure_over_all_pulses_is_the_plain_variance_of_the_capture(folder):
    reader = RunReader(folder)
    scenario, gain_db = reader.scenario, reader.result().gains_db["radar_rx"]
    period, step = scenario.radar.symbols + 4, units.adc_count(scenario, "radar", gain_db)
    mask = reader.get("cycle00000-design-cooperative")["mask"]
    pulse = reader.get("radar")["S"]

    def kept_variance(name):
        counts = reader.capture(f"cycle00000-{name}-radar")
        stream = Wideband(from_counts(counts, step), 4).filtered()
        start = find_pulse(stream, pulse, period, 1024)[0]
        starts = np.arange(start + 2 * period, stream.length - 3 * period, period)
        samples = stream.at(np.add.outer(starts, np.arange(mask.shape[1])))
        return samples.var(axis=1, ddof=1)[mask].sum()

    noise, rows = kept_variance("alone"), reader.result().methods
    selfish, cooperative = (kept_variance(f"burst-{method}") - noise for method in BOTH)
    assert selfish == pytest.approx(rows["selfish"].eip_all_pulses, rel=0.03)
    assert cooperative < 1.5 * rows["cooperative"].eip_all_pulses < 2e-3 * selfish


def test_a_replay_takes_other_fusion_settings_and_no_others(folder):
    original = RunReader(folder).result().methods["selfish"]
    row = replay(folder, {"fusion.method": "nuclear"}, ["selfish"])[0].result.methods["selfish"]
    assert row.recovery_error == pytest.approx(original.recovery_error_nuclear, rel=1e-6)
    with pytest.raises(BadInput, match="fusion keys only"):
        replay(folder, {"radar.sampling": 0.7})
    with pytest.raises(BadInput, match="no burst of joint"):
        replay(folder, {}, ["joint"])


def test_recordings_are_valid_sigmf_and_a_pilot_capture_gives_the_runs_estimate(folder):
    paths = sorted(folder.rglob("*.sigmf-meta"))
    assert len(paths) == 6 + 2 * len(BOTH)
    for path in paths:
        sigmf.fromfile(str(path)).validate()
    pilots = next(path for path in paths if "pilots-G2" in path.name)
    offline = hil.estimate(captures={"G2": pilots})["G2"]
    assert mismatch(offline, RunReader(folder).get("cycle00000-estimates")["G2"]) < 1e-4


@pytest.mark.slow
def test_a_calibrated_free_running_run_replays_cycle_by_cycle_up_to_its_size_limit(tmp_path):
    settings = {"radio.calibration": str(tmp_path / "cal"), "radar.symbols": 16, "burst.passes": 3}
    settings |= {"record_limit_mb": 30, "scheme": 2}
    calibrate(load("pluto-2x2", settings), 0.0, None, Watcher())
    hil.run("pluto-2x2", overrides=settings, methods=["joint"], cycles=3, out=tmp_path / "run")
    shutil.rmtree(tmp_path / "cal")
    outcome, cycles = replay(tmp_path / "run", {})
    assert "first 2 of 3 cycles" in " ".join(outcome.result.warnings)
    for again, first in zip(cycles, read_cycles(tmp_path / "run"), strict=False):
        assert same(msgspec.to_builtins(again.methods), msgspec.to_builtins(first.methods))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "cause"),
    [({"record": False}, "record was false"), ({"radio.backend": "model"}, "model")],
)
def test_a_run_without_recordings_says_so(tmp_path, overrides, cause):
    hil.run(methods=["selfish"], overrides=overrides, out=tmp_path / "run")
    assert not list(tmp_path.rglob("*.sigmf-data"))
    with pytest.raises(BadInput, match=cause):
        replay(tmp_path / "run", {})
