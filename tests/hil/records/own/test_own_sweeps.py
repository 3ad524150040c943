"""The user's functions in sweeps, and what counts as a change of their code."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import hil
import solver
from hil._jobs.trial import run_trial
from hil._records.own.fingerprint import Fingerprint
from hil._reports.sweep.figures import sweep_figure
from hil._studies import dispatch
from hil._studies.summary import Summary
from hil._studies.trial import Trial
from hil._studies.workers import InProcess
from tests.hil.records.own.tools import MINE, SETTINGS, importers
from tests.hil.studies.tools import SMALL, command, small_grid, sweep

NOTEBOOK = """\
import dataclasses
import numpy as np
import solver

WEIGHTS = np.arange(3.0)
NAMES = {"selfish", "cooperative", "joint"}

@dataclasses.dataclass
class Choice:
    name: str

    @property
    def known(self):
        return self.name in NAMES

def helper(problem, choice):
    return solver.solve(problem, choice.name if choice.known else "selfish")

def make(name):
    choice = Choice(name)
    def design(problem, rng, factor=1.0):
        return [helper(problem, choice) for _ in WEIGHTS * factor][0]
    return design

design = make("cooperative")
"""


def from_notebook(text=NOTEBOOK):
    cell = {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), cell)
    return cell["design"]


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(dispatch, "WorkerPool", lambda size, runner: InProcess(run_trial))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arange(3.0)", "arange(4.0)"),
        ('make("cooperative")', 'make("joint")'),
        ("factor=1.0", "factor=2.0"),
        ('else "selfish"', 'else "joint"'),
        ("name in NAMES", "name not in NAMES"),
        (', "joint"}', "}"),
        ("][0]", "][1]"),
    ],
)
def test_the_hash_covers_all_that_a_function_draws_on(old, new):
    assert old in NOTEBOOK
    before, after = (from_notebook(text) for text in (NOTEBOOK, NOTEBOOK.replace(old, new)))
    assert Fingerprint(before).sha256 != Fingerprint(after).sha256


def test_the_hash_is_the_same_in_another_process_and_ignores_what_does_not_run():
    ending = "from hil._records.own.fingerprint import *\nprint(Fingerprint(design).sha256)"
    hashes = {
        subprocess.check_output(
            [sys.executable, "-c", f"{start}\n{NOTEBOOK}{ending}"],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed, start in (("1", ""), ("2", "# a comment\nunused = 1"))
    }
    assert len(hashes) == 1


def test_workers_run_a_notebooks_function_and_a_file_like_ours(mine):
    def nuclear(samples, mask, noise_cov, waveforms):
        return solver.complete(samples, mask, noise_cov, method="nuclear")

    study = hil.sweep(
        vary={"comm.capacity": np.array([3, 4]), "scheme": range(1, 3)},
        trials=2,
        overrides=SMALL,
        methods=["cooperative", from_notebook(), "mine.py:same"],
        fusion=nuclear,
        workers=1,
    )
    assert (study["ok"], study["out"], len(importers(mine))) == (8, None, 2)
    assert sorted(os.listdir()) == ["mine.py", "mine.py.imports"]
    assert study["points"][1]["values"] == {"comm.capacity": 3, "scheme": 2}
    for point in study["points"]:
        ours, *own = (row["eip_all_pulses"]["mean"] for row in point["methods"].values())
        assert own == pytest.approx([ours, ours], rel=1e-5)
    assert all(row["recovery_error"] == row["recovery_error_nuclear"] for row in study["rows"])


def test_a_worker_shows_the_users_traceback_and_mended_code_may_use_the_folder(mine, capsys):
    assert command("sweep", *SETTINGS, "--method=mine.py:broken", "--workers=1", "--out=out") == 2
    printed = capsys.readouterr().err
    assert "in trial 0, whose seed is" in printed
    assert "return 1 / 0" in printed
    mine.write_text(MINE.replace("1 / 0", "same(problem, rng)"))
    assert sweep(mine.parent / "out", 1, small_grid(methods=["mine.py:broken"]), workers=1) == 2


def test_a_function_that_cannot_travel_runs_in_the_callers_process_with_a_warning():
    lock = threading.Lock()

    def locked(problem, rng):
        with lock:
            return solver.solve(problem, "selfish")

    study = hil.sweep(overrides=SMALL, methods=[locked], trials=2)
    assert study["ok"] == 2
    assert "locked cannot be sent to the workers" in study["warnings"][0]


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("changed", ["mine.py", "pack/inner.py"])
def test_a_sweep_resumes_with_moved_code_and_not_with_changed_code(mine, tmp_path, changed):
    mine.write_text(MINE + "def later():\n    import pack\n")
    os.mkdir("pack")
    (tmp_path / "pack/__init__.py").write_text("from .inner import X\n")
    (tmp_path / "pack/inner.py").write_text("X = 1\n")
    assert sweep(tmp_path / "out", 1, small_grid(methods=["mine.py:same"])) == 2
    assert sweep(tmp_path / "out", 2, small_grid(methods=["mine:same"])) == 2
    with open(changed, "a") as file:
        file.write("X = 2\n")
    with pytest.raises(ValueError, match="the code of same has changed"):
        sweep(tmp_path / "out", 2, small_grid(methods=["mine.py:same"]))


@pytest.mark.usefixtures("in_this_process")
def test_nor_does_it_resume_with_another_closure_or_completion(mine, monkeypatch):
    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)
    options = {"overrides": SMALL, "trials": 1, "out": "out"}
    assert hil.sweep(methods=[from_notebook()], **options)["ran"] == 1
    assert hil.sweep(methods=[from_notebook()], **options)["ran"] == 0
    with pytest.raises(ValueError, match="the code of design has changed"):
        hil.sweep(methods=[from_notebook(NOTEBOOK + "design = make('joint')")], **options)
    with pytest.raises(ValueError, match=r"its completion was that of fusion\.method"):
        hil.sweep(methods=[from_notebook()], fusion="mine.py:nuclear", **options)


def test_each_design_has_a_curve_a_look_and_a_key_of_its_own():
    designs = [from_notebook() for _ in range(5)]
    for number, design in enumerate(designs):
        design.__name__ = f"_a_design_with_a_long_name_{number}"
    grid = small_grid(methods=[*designs, "cooperative", "space-time"])
    rows = {name: {"eip_predicted": 1.0, "eip_measured": 1.0} for name in grid.methods}
    trials = [Trial(point=k, trial=0, seed=0, status="ok", methods=rows) for k in range(2)]
    figure = sweep_figure(Summary(grid, trials), ("eip_predicted", "eip_all_pulses"))
    lines = figure.axes[0].lines
    assert len({line.get_color() for line in lines}) == len({x.get_marker() for x in lines}) == 7
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 8
    assert legend.get_window_extent().width < figure.bbox.width
