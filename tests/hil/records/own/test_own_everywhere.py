"""A function runs however it is laid out and labelled, and a sweep notices when it changes."""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
import solver
from hil._jobs.trial import run_trial
from hil._records.own import sources
from hil._records.own.fingerprint import Fingerprint
from hil._studies import dispatch
from hil._studies.workers import InProcess
from tests.hil.processes import tools as processes
from tests.hil.records.own.tools import SETTINGS
from tests.hil.studies.tools import SMALL, command

WHITE = """
import numpy as np, solver
def white(problem, share):
    return solver.evaluate(problem, covariances=[np.eye(2) * share] * 8)
"""


def scaled(problem, rng, share):
    return solver.evaluate(problem, covariances=[np.eye(2) * share] * problem.S.shape[1])


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def powers(*methods, **options):
    study = hil.sweep(overrides=SMALL, methods=methods, **{"trials": 2, "workers": 1} | options)
    return [row["power"] for row in study["rows"]], " ".join(study["warnings"])


@pytest.fixture(autouse=True)
def no_reports(mine, monkeypatch):
    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    monkeypatch.setattr("hil._reports.sweep.report.write_sweep_report", lambda *_: None)


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(dispatch, "WorkerPool", lambda size, runner: InProcess(run_trial))


def test_files_in_packages_and_with_workers_of_their_own_run_in_a_run_and_a_sweep():
    forks = """
import multiprocessing
def one(_): return SHARE
def {}(problem, rng):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return white(problem, pool.map(one, [0])[0])
"""
    write("lab/__init__.py", "")
    write("lab/shapes.py", "SHARE = 0.25")
    write("lab/deep/design.py", WHITE + "from ..shapes import SHARE" + forks.format("a"))
    write("lab/plain.py", WHITE + "from lab.shapes import SHARE" + forks.format("b"))
    write("x/design.py", WHITE + "SHARE = 0.125" + forks.format("c") + forks.format("d"))
    write("y/design.py", WHITE + "SHARE = 0.5" + forks.format("e"))
    methods = ["lab/deep/design.py:a", "lab/plain.py:b", "x/design.py:c", "y/design.py:e"]
    rows = hil.run(overrides=SMALL, methods=methods)["methods"].values()
    assert [row["power"] for row in rows] == pytest.approx([4, 4, 2, 8])
    assert powers(*methods)[0] == pytest.approx([4, 4, 2, 8] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_scripts_function_may_start_workers_and_keep_a_cache_in_a_sweep(start):
    script = f"""
import functools, multiprocessing, hil
def one(_): return 0.25
def spread(problem, rng):
    with multiprocessing.get_context("{start}").Pool(1) as pool:
        return white(problem, pool.map(one, [0])[0])
@functools.cache
def share(): return 0.5
def cached(problem, rng): return white(problem, share())
for method, power in (spread, 4), (cached, 8):
    study = hil.sweep(overrides={SMALL}, methods=[method], trials=1, workers=1)
    assert abs(study["rows"][0]["power"] - power) < 1e-9
    assert ("this process" in str(study["warnings"])) == (method is cached)
"""
    write("study.py", WHITE + script)
    subprocess.run([sys.executable, "study.py"], check=True, timeout=200)


@pytest.mark.slow
def test_what_a_function_remembers_or_draws_does_not_depend_on_the_workers():
    write(
        "drift.py",
        WHITE + "CALLS = []\n"
        "def counts(problem, rng):\n"
        "    CALLS.append(1)\n"
        "    return white(problem, 0.4 / len(CALLS))\n"
        "def draws(problem, rng): return white(problem, np.random.rand() / 2)\n",
    )
    calls = []

    def closure(problem, rng):
        calls.append(1)
        return scaled(problem, rng, 0.4 / len(calls))

    methods = "drift.py:counts", closure, "drift.py:draws"
    one, two = (powers(*methods, trials=3, workers=workers)[0] for workers in (1, 2))
    assert one == two
    assert one[::3] == one[1::3] == pytest.approx([6.4] * 3)
    assert len(set(one[2::3])) == 3


def test_what_a_sweep_cannot_keep_apart_gets_a_warning():
    once = "import multiprocessing\nmultiprocessing.set_start_method('spawn')\n"
    late = "def f(problem, rng): return white(problem, __import__('late').SHARE)\n"
    write("once.py", WHITE + once + late)
    write("late.py", "SHARE = 0.25")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("multiprocessing.set_start_method", lambda _: None)
        found, warnings = powers("once.py:f")
    assert found == pytest.approx([4, 4])
    assert "depend on the number of workers" in warnings
    assert "imports late only as it runs" in warnings


def test_nothing_that_a_function_or_its_children_print_lands_in_the_json():
    noisy = """
import atexit, ctypes, os
atexit.register(print, "at exit")
def f(problem, rng):
    os.system("echo a child")
    ctypes.CDLL(None).puts(b"a library")
    return white(problem, 0.5)
"""
    write("noisy.py", WHITE + noisy)
    words = "run", *SETTINGS, "--method=noisy.py:f", "--json"
    done = subprocess.run([sys.executable, "-m", "hil", *words], capture_output=True, text=True)
    assert json.loads(done.stdout)["methods"]["f"]["power"] == pytest.approx(8)
    assert all(text in done.stderr for text in ("at exit", "a child", "a library"))


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("how", ["import levels", "levels = __import__('levels')"])
def test_a_changed_helper_in_another_folder_is_named(how):
    design = "def f(problem, rng): return white(problem, levels.SHARE)"
    write("a/far.py", f"import sys\nsys.path.insert(0, 'common')\n{how}{WHITE}{design}")
    write("common/levels.py", "SHARE = 0.5")
    assert powers("a/far.py:f", out="out")[0] == powers("a/far.py:f", out="out")[0]
    write("common/levels.py", "SHARE = 0.375")
    with pytest.raises(ValueError, match="the code of f has changed, in levels"):
        powers("a/far.py:f", out="out")


@pytest.mark.usefixtures("in_this_process")
def test_a_released_sweep_of_a_function_resumes_with_one_warning():
    design = functools.partial(scaled, share=0.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Fingerprint, "_digest", lambda *_: "another rule")
        powers(design, out="out", trials=1)
    stored = json.loads(Path("out/sweep.json").read_text())
    del stored["helpers"]
    write("out/sweep.json", json.dumps(stored))
    assert "whether scaled has changed" in powers(design, out="out")[1]
    assert "has changed" not in powers(design, out="out")[1]
    with pytest.raises(ValueError, match="the code of scaled has changed"):
        powers(functools.partial(scaled, share=0.25), out="out")


SCRIPT = """
import numpy as np
trials, EPS, CACHE, RNG, calls = 20, 0.1, {}, np.random.default_rng(), 0
def helper(x):
    global calls
    calls += 1
    CACHE[x] = RNG.random()
    return x * EPS  # a comment
def design(problem, rng):
    return helper(problem).trials if problem is None else helper(problem)
"""


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("= 20,", "= 99,", False),
        ("a comment", "another\n\n", False),
        ("else helper(problem)\n", "else helper(problem)\ndesign(1, 2)\n", False),
        ("0.1", "0.2", True),
        ("x * EPS", "x / EPS", True),
    ],
)
def test_of_a_script_only_what_the_function_reads_counts(old, new, counts):
    def sha256(name, text):
        write(name, text)
        exec(compile(text, os.path.abspath(name), "exec"), space := {"__name__": "__main__"})
        return Fingerprint(space["design"]).sha256

    assert old in SCRIPT
    assert (sha256("a.py", SCRIPT) != sha256("b.py", SCRIPT.replace(old, new))) == counts


def test_a_library_is_no_code_of_the_users_wherever_it_is_installed():
    write("target/big-1.0.dist-info/RECORD", "big/core.py,,\n")
    assert not sources.is_users("big.core", os.path.abspath("target/big/core.py"))
    assert not sources.is_users("big", "/opt/modules/site-packages/big.py")
    assert sources.is_users("lab.core", os.path.abspath("target/lab/core.py"))


LABELLED = {
    "share 0.5": functools.partial(scaled, share=0.5),
    "\N{GREEK SMALL LETTER EPSILON}=0.25": functools.partial(scaled, share=0.25),
    "Ours": "cooperative",
    "cooperative": "cooperative",
}


@pytest.mark.slow
def test_labels_name_the_results_of_a_run_and_its_replay(capsys):
    rows = hil.run(overrides=processes.SMALL | {"record": True}, methods=LABELLED, out="run")
    rows = rows["methods"]
    assert list(rows) == list(hil.load("run").designs) == list(LABELLED)
    assert rows["share 0.5"]["power"] == pytest.approx(2 * list(rows.values())[1]["power"])
    for figure in ("power", "eip_predicted", "duality_gap"):
        assert rows["Ours"][figure] == rows["cooperative"][figure]
    assert command("replay", "run", "--method=share 0.5", "--json") == 0
    assert list(json.loads(capsys.readouterr().out)["methods"]) == ["share 0.5"]


@pytest.mark.usefixtures("in_this_process")
def test_a_label_of_ours_runs_where_the_method_does_and_is_part_of_the_sweep():
    options = {"overrides": SMALL, "vary": {"scheme": [1, 2]}, "trials": 1, "out": "out"}
    study = hil.sweep(methods=LABELLED | {"half": "partial"}, **options)
    assert ["half" in point["methods"] for point in study["points"]] == [False, True]
    with pytest.raises(ValueError, match="half has changed"):
        hil.sweep(methods=LABELLED | {"half": "selfish"}, **options)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        (list(LABELLED.values()), "label them"),
        ([lambda problem, rng: 1, lambda problem, rng: 2], "label them"),
        ({"selfish": "cooperative"}, "would pass for our method selfish"),
        ({"a": "selfish", "A": "joint"}, "two designs"),
        ({"a": "cooperatve"}, "Did you mean cooperative"),
        ({"../a": "selfish"}, "cannot name results"),
        ({0.5: "selfish"}, "cannot name results"),
    ],
)
def test_methods_that_cannot_be_told_apart_are_refused(methods, words):
    with pytest.raises(ValueError, match=words):
        hil.run(overrides=SMALL, methods=methods)


@pytest.mark.usefixtures("in_this_process")
def test_numpys_numbers_and_a_shells_paths_are_taken(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    vary = {
        "radar.sampling": [np.arange(0.4, 1.01, 0.2)[-1], np.float32(0.5)],
        "burst.blocks": [np.nextafter(4, 0)],
    }
    counts = {"trials": np.float64(1), "workers": np.array(1), "seed": np.uint8(3)}
    study = hil.sweep(overrides=SMALL, vary=vary, methods=["selfish"], out="~/a", **counts)
    assert study["points"][0]["values"] == {"radar.sampling": 1, "burst.blocks": 4}
    assert "burst.blocks is varied" in study["warnings"][0]
    with pytest.warns(UserWarning, match="seed=2 is used"):
        hil.run(overrides=SMALL | {"seed": 1}, seed=2, cycles=np.int8(2), out="$HOME/b")
    assert hil.load(b"~/b", cycle=np.int64(1)).result["seed"] == 2
    assert sorted(os.listdir(tmp_path / "home")) == ["a", "b"]
    with pytest.raises(ValueError, match=r"radar\.sampling"):
        hil.run(overrides={"radar.sampling": 1.00001})
