"""`hil.load`, the limits of the public functions, and the page that introduces them."""

import csv
import itertools
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.hil.studies.tools import SMALL, command

ROOT = Path(__file__).parents[4]
RELEASED = ROOT / "tests/released/format-1"
SCRIPT, PAGE = ROOT / "scripts/own_design.py", ROOT / "docs/own-methods.md"


@pytest.mark.parametrize(("name", "method"), [("shared-run", "joint"), ("free-run", "cooperative")])
def test_a_released_run_loads_as_its_files_have_it(name, method):
    folder = RELEASED / name
    run = hil.load(folder)
    stored = json.loads((folder / "result.json").read_text())["methods"][method]
    assert run.complete
    assert stored.items() <= run.result["methods"][method].items()
    assert run.code == {"methods": [], "fusion": None}
    ((found, design),) = run.designs.items()
    assert found == method
    power = np.trace(design["covariances"], axis1=1, axis2=2).real.sum()
    assert power == pytest.approx(stored["power"])
    assert run.estimates["G2"].shape == (len(design["mask"]), design["covariances"].shape[1])

    label = f"cycle00000-burst-{method}-radar"
    raw = np.fromfile(folder / f"captures/{label}.sigmf-data", "<i2")
    raw = raw.reshape(-1, len(design["mask"]), 2)
    np.testing.assert_array_equal(run.captures[label], (raw[..., 0] + 1j * raw[..., 1]).T)
    assert len(run.captures) == len(list(folder.glob("captures/*.sigmf-data")))
    assert run.captures.get("../result") is None


def test_each_cycle_loads_and_the_scenario_runs_again(tmp_path, monkeypatch):
    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    options = {"methods": ["selfish", "cooperative"], "cycles": 2}
    result = hil.run(overrides=SMALL | {"channels.coherence_time_s": 1}, out=tmp_path, **options)
    first, last = hil.load(tmp_path, cycle=0), hil.load(tmp_path)
    assert last.result == result == hil.run(last.scenario, **options)
    assert list(last.designs) == options["methods"]
    powers = [cycle["methods"]["selfish"]["power"] for cycle in last.cycles]
    assert [run.designs["selfish"]["power"] for run in (first, last)] == powers
    assert powers[0] != powers[1]
    with pytest.raises(ValueError, match="has the arrays of cycles 0 to 1"):
        hil.load(tmp_path, cycle=2)


def test_a_run_that_failed_loads_with_what_it_had(tmp_path):
    with pytest.raises(ZeroDivisionError):
        hil.run(overrides=SMALL, methods=["selfish", lambda problem, rng: 1 / 0], out=tmp_path)
    run = hil.load(tmp_path)
    assert (run.complete, run.result, list(run.designs)) == (False, None, ["selfish"])


@pytest.mark.parametrize(("text", "words"), [("{", "damaged"), ('{"format": 2}', "upgrade")])
def test_a_record_of_code_that_cannot_be_used_is_refused(tmp_path, text, words):
    folder = shutil.copytree(RELEASED / "shared-run", tmp_path / "run")
    (folder / "code.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        hil.load(folder)


def test_a_stored_sweep_keeps_its_columns_and_stands_in_for_the_figure_that_it_lacks(
    tmp_path, monkeypatch
):
    def header(folder):
        with open(folder / "results.csv", newline="") as file:
            return next(csv.reader(file))

    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)
    folder = shutil.copytree(RELEASED / "sweep", tmp_path / "sweep")
    options = {"methods": ["selfish"], "backend": "model", "trials": 2, "out": folder}
    study = hil.sweep(vary={"comm.capacity": [6, 12]}, **options)
    means = study["points"][0]["methods"]["selfish"]
    assert study["ran"] == 0
    assert next(iter(means)) == "eip_all_pulses"
    assert means["eip_all_pulses"] == means["eip_measured"]
    assert list(study["rows"][0]) == header(folder)
    assert header(folder)[: len(header(RELEASED / "sweep"))] == header(RELEASED / "sweep")
    moving = {"targets.0.speed_m_s": 1}
    with pytest.raises(ValueError, match="a different sweep: targets was"):
        hil.sweep(vary={"comm.capacity": [6, 12]}, overrides=moving, **options)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (hil.run, {"cycles": 10**5000}, "more than 40 digits"),
        (hil.run, {"methods": itertools.repeat("selfish")}, "the limit is 64"),
        (hil.run, {"methods": 5}, "a list of names and functions"),
        (hil.run, {"out": 5}, "out must be a path"),
        (hil.sweep, {"vary": {"seed": itertools.count()}}, "from 1 to 10000 values"),
        (hil.sweep, {"vary": {"seed": []}}, "from 1 to 10000 values"),
        (hil.sweep, {"vary": {"seed": "1,2"}}, "expected a list of values"),
        (hil.sweep, {"vary": {"seed": range(999), "scheme": range(999)}}, "998001 points"),
        (hil.sweep, {"vary": {"nothing": range(10**4)}, "trials": 10**6}, "from 1 to 1000 on"),
        (hil.sweep, {"trials": 2.5}, "got 2.5"),
        (hil.sweep, {"workers": 10**6}, "from 1 to 1024"),
        (hil.estimate, {"captures": {5: "a.dat"}}, "captures must map"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_absurd_arguments_are_refused(function, options, words):
    with pytest.raises(ValueError, match=words):
        function(backend="model", **options)


def test_a_block_too_large_to_design_exits_2(tmp_path, capsys):
    large = ["--set=radar.symbols=4096", "--set=comm.tx=16", "--set=scheme=2"]
    assert command("run", "--backend=model", *large, "--method=space-time", "--out", tmp_path) == 2
    assert "space-time cannot be designed for this scenario" in capsys.readouterr().err


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL)


def test_the_pages_design_is_the_scripts():
    assert blocks("python")[0].partition("\n\n\n")[2] in SCRIPT.read_text()


@pytest.mark.slow
@pytest.mark.iio
def test_the_script_and_the_page_lead_from_a_design_to_the_plutos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    printed = subprocess.check_output([sys.executable, SCRIPT, "--trials=1"], text=True)
    rows = [line.split() for line in printed.splitlines() if line.startswith("Plutos")]
    eip = {row[1]: float(row[2]) for row in rows}
    assert eip["steer_away"] < eip["selfish"] / 100
    assert Path("own-design/sweep/eip.png").exists()

    def quick(text):
        return re.sub(r"(trials[ =])\d+", r"\g<1>1", text)

    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)
    design, *others = blocks("python")
    Path("mine.py").write_text(f"{design}\n\n{others[0]}")
    for line in blocks("sh")[1].replace("\\\n", "").splitlines():
        assert command(*shlex.split(quick(line))[1:]) == 0
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    space = {}
    exec(quick("\n".join(others[1:])), space)
    assert space["run"].designs["steer_away"]["capacity"] == pytest.approx(12)
    assert Path("curves.png").exists()
