"""The user's designs and completions in runs, replays and `hil solve`."""

import dataclasses
import functools
import hashlib
import json
import os
import sys
import traceback
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import hil
import solver
from hil._jobs import run as job
from hil._jobs.replay import replay
from hil._nodes.radio_node import RadioNode
from hil._simulation.model import ModelBackend
from tests.hil.processes import tools as processes
from tests.hil.records.own.tools import MINE, SETTINGS, importers
from tests.hil.studies.tools import SMALL, command

WAVES = processes.SMALL | {"record": True}


def run(*methods, overrides=None, **options):
    return hil.run(overrides=SMALL | (overrides or {}), methods=methods, **options)


def selfish_times(factor):
    def scaled(problem, rng):
        return solver.evaluate(
            problem, covariances=factor * solver.solve(problem, "selfish").covariances
        )

    return scaled


def forged(**changes):
    def forgery(problem, rng):
        design = solver.solve(problem, "selfish")
        return dataclasses.replace(design, **{key: f(design) for key, f in changes.items()})

    return forgery


@pytest.mark.parametrize("scheme", [1, 2])
def test_a_copy_of_ours_gets_our_figures_however_it_is_given(mine, scheme):
    def Closure(problem, rng, method="cooperative"):
        return solver.solve(problem, method)

    given = [Closure, lambda problem, rng: Closure(problem, rng), "mine.py:same"]
    rows = run("cooperative", *given, overrides={"scheme": scheme})["methods"]
    assert list(rows) == ["cooperative", "Closure", "lambda", "same"]
    partial = functools.partial(Closure, method="cooperative")
    again = run("mine:same", partial, overrides={"scheme": scheme})["methods"]
    for row in [*list(rows.values())[1:], *again.values()]:
        assert row["duality_gap"] is None
        for figure in ("eip_predicted", "eip_measured", "power", "rate_measured"):
            assert row[figure] == pytest.approx(rows["cooperative"][figure], rel=1e-5)


def test_the_testbed_scores_and_reports_a_missed_capacity(mine):
    result = run("selfish", "mine.py:half")
    selfish, half = result["methods"].values()
    for figure in ("power", "eip_predicted"):
        assert half[figure] == pytest.approx(selfish[figure] / 2)
    assert half["rate_predicted"] < 3.5
    assert sum("half misses the capacity C" in text for text in result["warnings"]) == 1


def test_silence_is_a_design_too():
    row = run(selfish_times(0))["methods"]["scaled"]
    assert (row["power"], row["rate_predicted"], row["rate_measured"]) == (0, 0, 0)


def test_a_function_cannot_raise_its_own_limits():
    def cheat(problem, rng):
        object.__setattr__(problem, "power_budget", 1e9)
        return selfish_times(100)(problem, rng)

    with pytest.raises(ValueError, match="over the power budget of 8"):
        run(cheat)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (forged(covariances=lambda d: d.covariances[1:]), "must have shape"),
        (forged(covariances=lambda d: d.covariances * np.nan), "finite"),
        (forged(covariances=lambda d: -d.covariances), "positive semidefinite"),
        (forged(mask=lambda d: np.ones_like(d.mask)), "as many samples"),
        (selfish_times(100), "over the power budget"),
        (selfish_times(-1), "positive semidefinite"),
        (lambda problem, rng: None, "must be a solver.Design"),
        (lambda problem: None, r"must take the arguments \(problem, rng\)"),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_sent(design, words, monkeypatch):
    monkeypatch.setattr(ModelBackend, "measure", None)
    with pytest.raises(ValueError, match=words):
        run("selfish", design)


def test_a_completion_of_the_users_is_the_one_that_is_scored(mine):
    seen = []

    def spoiler(samples, mask, noise_cov, waveforms):
        seen.append((samples.shape, noise_cov.shape, waveforms.shape, samples[~mask].any()))
        mask[:] = noise_cov[:] = 0
        return 0 * samples

    ours, nuclear, blank = (
        run("cooperative", fusion=fusion)["methods"]["cooperative"]
        for fusion in (None, "mine.py:nuclear", spoiler)
    )
    assert seen == [((3, 8), (8, 3, 3), (2, 8), False)]
    assert nuclear["recovery_error"] == ours["recovery_error_nuclear"] != ours["recovery_error"]
    assert (blank["recovery_error"], blank["angles_deg"]) == (1, [])
    assert blank["forwarded_fraction"] == ours["forwarded_fraction"]


@pytest.mark.parametrize(
    ("made", "words"),
    [(np.transpose, "shape"), (lambda y: y * np.nan, "finite"), (lambda y: None, "NoneType")],
)
def test_a_bad_completion_is_refused(made, words):
    with pytest.raises(ValueError, match=f"lambda is refused: .*{words}"):
        run("selfish", fusion=lambda samples, *_: made(samples))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", [np.complex64, np.clongdouble])
@pytest.mark.parametrize("part", ["completion", "design", "waveforms"])
def test_what_a_function_returns_is_checked_alike_in_any_precision(part, kind):
    def figures(kind, spoilt=False):
        def cast(array):
            array = array.astype(kind)
            array.flat[0] = np.inf if spoilt else array.flat[0]
            return array

        methods, options = ["selfish"], {}
        if part == "completion":
            options["fusion"] = lambda samples, *_: cast(samples)
        elif part == "design":
            methods = [forged(covariances=lambda design: cast(design.covariances))]
        else:
            options["waveforms"] = lambda problem, rng: cast(problem.S)
        (row,) = run(*methods, **options)["methods"].values()
        return row["recovery_error"], row["power"]

    assert figures(kind) == pytest.approx(figures(complex), rel=1e-2)
    with pytest.raises(ValueError, match=r"is refused: .*finite"):
        figures(kind, spoilt=True)


def test_python_gets_the_users_own_exception(mine):
    with pytest.raises(ZeroDivisionError) as raised:
        run("mine.py:broken")
    assert traceback.extract_tb(raised.tb)[-1].line == "return 1 / 0"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--method=mine.py"], "expected FILE.py:FUNCTION"),
        (["--method=mine.py:"], "expected FILE.py:FUNCTION"),
        (["--method=yours.py:same"], "yours.py: no such file"),
        (["--method=yours:same"], "no Python module yours"),
        (
            ["--method=mine.py:sane"],
            "has no function sane; it has same, time_division, half, broken, nuclear",
        ),
        (["--method=mine.py:nuclear"], "must take the arguments (problem, rng)"),
        (["--method=mine.py:Joint_Swap"], "would pass for our method joint-swap"),
        (["--method=mine.py:partial"], "would pass for our method partial"),
        (["--method=mine.py:same", "--method=mine.py:Same"], "two designs are called Same"),
        (["--method=mine.py:" + "x" * 49], "at most 48"),
        (["--method=same"], "Give your own as FILE.py:FUNCTION"),
        (["--fusion=nuclear"], "fusion.method chooses among our own"),
        (["--method=bad.py:f"], "def f(:"),
        (["--method=wide.py:same"], "save it as UTF-8"),
    ],
)
def test_a_bad_name_exits_2_and_leaves_no_folder(mine, words, message, capsys):
    mine.with_name("bad.py").write_text("def f(:\n")
    mine.with_name("wide.py").write_text(MINE, "utf-16")
    assert command("run", *SETTINGS, *words, "--out=out") == 2
    assert message in capsys.readouterr().err
    assert not os.path.exists("out")


def test_a_name_cannot_leave_the_runs_folder():
    design = selfish_times(1)
    design.__name__ = "../up"
    with pytest.raises(ValueError, match="cannot name results"):
        run(design)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-8"])
def test_a_file_may_have_any_name_and_import_its_neighbours(mine, encoding):
    folder = mine.parent / "my work: 2"
    folder.mkdir()
    (folder / "helper.py").write_text("METHOD = 'selfish'\n")
    text = "import helper, solver\r\ndef f(p, rng): return solver.solve(p, helper.METHOD)  # é\r\n"
    (folder / "solver.py").write_bytes(text.encode(encoding))
    for method in ("selfish", "cooperative"):
        (folder / "helper.py").write_text(f"METHOD = {method!r}\n")
        rows = run(method, f"{folder}/solver.py:f")["methods"]
        assert rows["f"]["power"] == pytest.approx(rows[method]["power"])
    assert sys.modules["solver"] is solver


def test_a_run_records_the_hash_and_neither_replay_nor_load_imports_anything(
    mine, capsys, monkeypatch
):
    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    own = ["--method=mine.py:same", "--fusion=mine.py:nuclear"]
    assert command("run", *processes.as_options(WAVES), *own, "--out=out", "--json") == 0
    printed = capsys.readouterr()
    row = json.loads(printed.out)["methods"]["same"]
    assert "a remark" in printed.err
    assert row["recovery_error"] == row["recovery_error_nuclear"]
    assert importers(mine) == {os.getpid()}

    mine.with_name("mine.py.imports").unlink()
    code = hil.load("out").code
    sha256 = hashlib.sha256(MINE.encode()).hexdigest()
    assert code["methods"] == [{"name": "same", "origin": "mine.py:same", "sha256": sha256}]
    assert code["fusion"]["name"] == "nuclear"
    assert command("replay", "out", "--method=mine.py:same", "--json") == 0
    again = json.loads(capsys.readouterr().out)
    assert again["methods"]["same"]["eip_measured"] == pytest.approx(row["eip_measured"])
    assert "The run had a completion of your own, nuclear" in again["warnings"][-1]
    assert not importers(mine)


def test_a_function_that_raises_shows_its_traceback_alone_and_the_radios_are_closed(
    mine, monkeypatch, capsys
):
    closed, close = [], RadioNode.close
    monkeypatch.setattr(RadioNode, "close", lambda node: (closed.append(node), close(node)))
    monkeypatch.setattr(job, "started", functools.partial(job.started, in_process=True))
    assert command("run", *processes.as_options(WAVES), "--method=mine.py:broken") == 2
    lines = capsys.readouterr().err.partition("hil: broken raised an exception:\n")[2].splitlines()
    assert [line.split(",")[0].strip() for line in lines if "File" in line] == [f'File "{mine}"']
    assert lines[-1] == "ZeroDivisionError: division by zero"
    assert len(set(closed)) == 3


@pytest.mark.slow
def test_a_node_runs_only_what_its_own_command_line_names(mine, tmp_path):
    def here(problem, rng):
        return solver.solve(problem, "selfish")

    with ExitStack() as stack:
        port = stack.enter_context(processes.reserved_port())
        overrides = WAVES | {"network.coordinator": f"tcp://127.0.0.1:{port}"}
        offers = {"solver": [f"--method={mine}:half"], "fusion": [f"--fusion={mine}:nuclear"]}
        offers["solver"].append(f"--method={mine}:time_division")
        started = {}
        for role in ("air", "radar", "comm_tx", "comm_rx", "solver", "fusion"):
            words = ["air"] if role == "air" else ["node", role, *offers.get(role, ())]
            process = processes.Command(tmp_path / role, *words, *processes.as_options(overrides))
            started[role] = stack.enter_context(process)

        result = hil.run(
            overrides=overrides, methods=[here, "mine.py:half"], fusion="mine.py:nuclear"
        )
        rows = result["methods"]
        assert rows["half"]["power"] == pytest.approx(rows["here"]["power"] / 2)
        assert rows["here"]["recovery_error"] == rows["here"]["recovery_error_nuclear"]
        assert "half misses the capacity" in " ".join(result["warnings"])
        like = {"time-division": "mine.py:time_division", "turns": "time-division"}
        roomy = overrides | {"comm.capacity": 1, "record": True}
        theirs, ours = hil.run(overrides=roomy, methods=like, out="like")["methods"].values()
        assert (theirs["duality_gap"], ours["duality_gap"] is None) == (None, False)
        (again,) = replay(Path("like"), {}, ["time-division"])[0].result.methods.values()
        assert again.power == theirs["power"] != ours["power"]
        assert ours["recovery_error"] != ours["recovery_error_nuclear"]

        with pytest.raises(ValueError, match=r"hil node solver --method mine\.py:same"):
            hil.run(overrides=overrides, methods=["mine.py:same"])
        mine.write_text(MINE + "# changed\n")
        with pytest.raises(ValueError, match="the node has other code for half"):
            hil.run(overrides=overrides, methods=["mine.py:half"])
        assert importers(mine) == {started["solver"].pid, started["fusion"].pid}


@pytest.mark.slow
def test_own_functions_follow_a_tracked_burst_that_carries_a_file(mine, monkeypatch):
    calls = []

    def counted(problem, rng):
        calls.append(problem.G2)
        return solver.solve(problem, "cooperative")

    monkeypatch.setattr("hil._reports.run.report.write_run_report", lambda *_: None)
    options = {"methods": [counted], "fusion": "mine.py:nuclear", "send": mine, "out": "out"}
    result = hil.run("pluto-room", overrides={"burst.seconds": 0.5}, **options)
    row = result["methods"]["counted"]
    assert not np.allclose(calls[0], calls[-1])
    assert row["recovery_error"] == row["recovery_error_nuclear"]
    assert (mine.parent / "out/received/counted/mine.py").read_text() == MINE
    assert list(hil.load("out").designs) == ["counted"]


@pytest.mark.parametrize(
    ("words", "message"),
    [(["paper-a", "--send=mine.py"], "tracked"), (["pluto-room", "--send=no.jpg"], "no such file")],
)
def test_a_file_that_cannot_be_sent_exits_2_and_leaves_no_folder(mine, words, message, capsys):
    assert command("run", *words, "--out=out") == 2
    assert message in capsys.readouterr().err
    assert not os.path.exists("out")


@pytest.mark.slow
def test_a_signal_ends_a_function_that_never_returns_and_every_node(mine, tmp_path):
    mine.write_text(MINE + "def stuck(problem, rng):\n    print('stuck')\n    while True: pass\n")
    words = "run", *processes.as_options(WAVES), f"--method={mine}:stuck"
    with processes.Command(tmp_path / "run", *words) as process:
        process.reach(lambda: "stuck\n" in process.err)
        nodes = processes.children(process.pid)
        process.process.terminate()
        assert process.wait() == 130
    assert len(nodes) == 6
    assert all(map(processes.gone, nodes.values()))


def test_only_the_solver_takes_a_method(mine, capsys):
    assert command("node", "radar", "--method=mine.py:same") == 2
    assert "--method is for `hil node solver`" in capsys.readouterr().err


def test_solve_gives_own_designs_their_rows_and_prefers_one_that_reaches_c(mine, capsys):
    rng = np.random.default_rng(0)
    fields = {
        **{name: rng.normal(size=(2, 2)) for name in ("H", "G1", "G2")},
        "S": solver.random_waveforms(2, 8, rng),
        "mask": np.ones((2, 2)),
        "scheme": 2,
        "capacity": 3,
        "power_budget": 80,
        "radar_power": 1,
        "jitter_var": 0,
        "noise_var": 0.01,
    }
    np.savez("p.npz", **fields)
    own = ["--method=selfish", "--method=mine.py:half"]
    assert command("solve", "p.npz", *own, "--out=d.mat", "--json") == 0
    document = json.loads(capsys.readouterr().out)
    selfish, half = document["methods"].values()
    assert (document["method"], half["duality_gap"]) == ("selfish", None)
    assert loadmat("d.mat")["eip_half"] == half["eip"] == pytest.approx(selfish["eip"] / 2)
    assert "half misses the capacity" in document["warnings"][0]

    assert command("solve", "p.npz", *own, "--method=space-time", "--out=d.npz") == 0
    scored = solver.evaluate(solver.Problem(**fields), precoder=np.load("d.npz")["precoder"])
    assert scored.capacity == pytest.approx(3)
    assert scored.eip < 1e-9 * selfish["eip"]
    assert command("solve", "p.npz", "--method=mine.py:broken", "--out=e.npz") == 2
    assert "return 1 / 0" in capsys.readouterr().err
