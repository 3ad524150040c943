import json
import math
import os
import subprocess
import sys

import pytest

from hil._jobs import run as experiment
from hil._loop.watcher import Watcher
from hil._records.run_reader import RunReader
from hil._scenario.load import load

QUICK = ["--backend=model", "--method=selfish", "--set=fusion.blocks=1"]


def hil_run(folder, *arguments, **environment):
    names = os.environ.keys() - {"DISPLAY", "WAYLAND_DISPLAY"}
    return subprocess.run(
        [sys.executable, "-m", "hil", "run", *QUICK, *arguments],
        cwd=folder,
        env={name: os.environ[name] for name in names} | environment,
        capture_output=True,
        text=True,
    )


def test_json_is_the_result_file_alone_and_no_screen_is_no_obstacle(tmp_path):
    done = hil_run(tmp_path, "--json", "--live", "--cycles=2", "--out=run", MPLBACKEND="agg")
    assert done.returncode == 0
    assert done.stdout == (tmp_path / "run/result.json").read_text()
    assert json.loads(done.stdout)["cycles"] == 2
    assert "No live view" in done.stderr
    assert (tmp_path / "run/cycles.png").exists()


def test_a_run_from_a_notebook_prints_its_table_and_names_its_folder(tmp_path):
    done = hil_run(tmp_path, MPLBACKEND="module://matplotlib_inline.backend_inline")
    (folder,) = (tmp_path / "runs").iterdir()
    assert done.returncode == 0
    assert any(line.startswith("selfish ") for line in done.stdout.splitlines())
    assert folder.name in done.stdout.splitlines()[-1]
    assert (folder / "report.html").exists()


def test_a_bad_count_of_cycles_is_refused_before_anything_starts(tmp_path):
    done = hil_run(tmp_path, "--cycles=0", "--live")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("hil: cycles must be")
    assert not list(tmp_path.iterdir())


def test_a_run_that_is_stopped_reports_the_cycles_it_finished(tmp_path):
    class Impatient(Watcher):
        def cycle(self, cycle, outcome):
            if cycle.cycle == 1:
                raise KeyboardInterrupt

    scenario = load("paper-a", {"fusion.blocks": 1}, backend="model")
    with pytest.raises(KeyboardInterrupt):
        experiment.run_into(tmp_path, scenario, ["selfish"], cycles=9, watcher=Impatient())
    assert "ended early, in cycle 2: interrupted" in (tmp_path / "report.html").read_text("utf-8")
    assert not RunReader(tmp_path).complete


@pytest.mark.parametrize(("refresh", "low_db", "high_db"), [(True, 25, 60), (False, -10, 10)])
def test_under_drift_only_a_refreshed_design_keeps_its_suppression(refresh, low_db, high_db):
    seen = []

    class Keeper(Watcher):
        def cycle(self, cycle, outcome):
            selfish, cooperative = cycle.methods.values()
            seen.append(10 * math.log10(selfish.eip_measured / cooperative.eip_measured))
            assert cooperative.angles_deg == pytest.approx([-30 + cycle.time_s / 4], abs=1)

    settings = {
        "channels.coherence_time_s": 60,
        "burst.pause_s": 60,
        "burst.repeats": 2,
        "fusion.blocks": 1,
        "targets": [{"angle_deg": -30, "speed_deg_s": 0.25}],
        "design.refresh": refresh,
    }
    scenario, methods = load("paper-a", settings), ["selfish", "cooperative"]
    experiment.run(scenario, methods, cycles=3, watcher=Keeper(), in_process=True)
    assert seen[0] > 25
    assert low_db < min(seen[1:]) <= max(seen[1:]) < high_db
