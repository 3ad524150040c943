"""A sweep in which one method of a trial is infeasible. It is never rewritten."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import hil

KEPT = Path(__file__).parent / "sweep-format-2"


@pytest.fixture
def resume(tmp_path, monkeypatch):
    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)
    shutil.copytree(KEPT, tmp_path, dirs_exist_ok=True)
    return lambda: hil.sweep(
        vary={"radar.sampling": [0.4, 0.8]},
        overrides={"fusion.blocks": 1, "burst.blocks": 4, "burst.repeats": 1},
        methods=["cooperative", "time-division"],
        backend="model",
        trials=1,
        workers=1,
        out=tmp_path,
    )


def test_it_resumes_with_its_rows_kept(resume, tmp_path):
    assert resume()["ran"] == 0
    with open(KEPT / "results.csv") as then, open(tmp_path / "results.csv") as now:
        rows = list(zip(csv.DictReader(then), csv.DictReader(now), strict=True))
    assert all(old.items() <= new.items() for old, new in rows)
    assert [old["status"] for old, _ in rows] == ["ok", "ok", "ok", "infeasible"]


def test_a_trial_that_format_1_gave_up_for_one_methods_sake_is_run_again(resume, tmp_path):
    whole, mixed = map(json.loads, (KEPT / "trials.jsonl").read_text().splitlines())
    lines = whole, mixed | {"format": 1, "methods": {}, "lost": {}}
    (tmp_path / "trials.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    study = resume()
    assert (study["ran"], study["rows"][2]["status"]) == (1, "ok")
