"""Files that a released version wrote from its simulator. They are never rewritten."""

import csv
import shutil
from pathlib import Path

import pytest

import hil
from hil._cli import main
from hil._jobs.replay import replay
from hil._records.run_reader import RunReader, read_cycles

KEPT = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("name", ["shared-run", "free-run"])
def test_a_run_opens_and_its_re_analysis_is_no_worse(name):
    reader, result = RunReader(KEPT / name), replay(KEPT / name, {})[0].result
    stored = reader.result().methods
    assert reader.complete
    assert [cycle.methods for cycle in read_cycles(KEPT / name)] == [stored]
    assert result.methods.keys() == stored.keys()
    assert any("re-analysis" in text for text in result.warnings)
    for method, row in stored.items():
        again = result.methods[method]
        assert again.eip_measured == pytest.approx(row.eip_measured, rel=0.1, abs=row.eip_floor)
        assert again.rate_measured > 0.97 * row.rate_measured
        # The median of four pulses, and not always the same four.
        assert again.recovery_error < 1.3 * row.recovery_error
        assert again.angles_deg == pytest.approx(row.angles_deg, abs=0.5)


def test_a_scenario_finds_its_calibration():
    folder = {"radio.calibration": str(KEPT / "calibrations")}
    result = hil.run(KEPT / "scenario.toml", overrides=folder, methods=["cooperative"])
    assert result["methods"]["cooperative"]["angles_deg"] == pytest.approx([30], abs=2)
    assert not any("calibrat" in text for text in result["warnings"])


def test_estimates_work_as_a_channel_file():
    saved = {"channels.file": str(KEPT / "estimates.mat")}
    found = hil.estimate(KEPT / "scenario.toml", overrides=saved, backend="model")
    assert (abs(found["G2"]) ** 2).mean() == pytest.approx(1.92, abs=0.01)


def test_a_sweep_resumes_with_its_rows_kept(tmp_path):
    def figures(folder):
        with open(folder / "results.csv", newline="") as file:
            return [(row["seed"], row["eip_measured"]) for row in csv.DictReader(file)]

    folder = shutil.copytree(KEPT / "sweep", tmp_path / "sweep")
    same = ["sweep", "--backend", "model", "--vary", "comm.capacity=6,12", "--method", "selfish"]
    with pytest.raises(SystemExit, match="0"):
        main([*same, "--trials", "3", "--workers", "1", "--out", str(folder)])
    assert len(figures(folder)) == 6
    assert set(figures(KEPT / "sweep")) < set(figures(folder))
