"""No method that we add takes a name from a user."""

import json

import numpy as np
import pytest

import hil
import solver
from hil._records.inputs import EVERY_METHOD
from hil._records.own.code import RESERVED
from tests.hil.jobs.test_solve_and_complete import PROBLEM
from tests.hil.studies.tools import SMALL, command

LATER = [name for name in EVERY_METHOD if name not in RESERVED]
NAMESAKES = "import solver\n" + "".join(
    f"def {name.replace('-', '_')}(problem, rng): return solver.solve(problem, 'cooperative')\n"
    for name in LATER
)
ROOMY = {"comm.capacity": 1, "radar.sampling": 0.4}


def cooperative(problem, rng):
    return solver.solve(problem, "cooperative")


def powers(result):
    return {name: row["power"] for name, row in result["methods"].items()}


@pytest.fixture(autouse=True)
def namesakes(mine, monkeypatch):
    mine.write_text(NAMESAKES)
    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)


def test_no_function_can_have_the_name_of_a_later_method():
    assert len(RESERVED) == 7
    assert "time-division" in LATER
    assert not any(map(str.isidentifier, LATER))


@pytest.mark.parametrize("ours", LATER)
def test_a_function_or_label_runs_beside_our_method_of_its_name(ours):
    theirs = ours.replace("-", "_")
    run = {"overrides": SMALL | ROOMY}
    found = powers(hil.run(methods=["cooperative", ours, f"mine.py:{theirs}"], out="run", **run))
    assert found[theirs] == pytest.approx(found["cooperative"])
    assert found[ours] != pytest.approx(found["cooperative"])
    assert list(hil.load("run").designs) == list(found)
    for choice in (cooperative, "cooperative"):
        labelled = powers(hil.run(methods={ours: choice, "ours": ours}, **run))
        assert labelled == pytest.approx({ours: found["cooperative"], "ours": found[ours]})
    with pytest.raises(ValueError, match="two designs"):
        hil.run(methods={ours: ours, ours.upper(): cooperative}, **run)


def test_solve_keeps_the_users_variables_and_gives_ours_others(capsys):
    np.savez("problem.npz", **PROBLEM | {"capacity": 0.5})
    methods = ["--method=time_division", "--method=mine.py:time_division", "--method=cooperative"]
    assert command("solve", "problem.npz", *methods, "--out=out.npz", "--json") == 0
    found, saved = powers(json.loads(capsys.readouterr().out)), np.load("out.npz")
    assert saved["power_time_division"] == found["time_division"]
    assert saved["power_time_division_builtin"] == found["time-division"]
    assert found["time-division"] != found["time_division"] == pytest.approx(found["cooperative"])


def test_a_sweep_keeps_a_label_apart_from_our_method_of_that_name():
    methods = {"time-division": cooperative, "ours": "time-division", "same": "cooperative"}
    study = hil.sweep(
        overrides=SMALL | ROOMY, vary={"scheme": [1, 2]}, methods=methods, trials=1, workers=1
    )
    assert [row["method"] for row in study["rows"]] == [*methods, "time-division", "same"]
    for point in study["points"]:
        power = {name: row["power"]["mean"] for name, row in point["methods"].items()}
        assert power["time-division"] == pytest.approx(power["same"])
