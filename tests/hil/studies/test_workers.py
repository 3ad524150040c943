"""The same table from any workers, whatever is killed on the way."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import hil
import solver
from hil._errors import BadInput, NodeFailure
from hil._jobs.trial import run_trial
from hil._studies import cluster, dispatch, pool
from hil._studies.store import Store
from hil._studies.workers import InProcess
from tests.hil.studies.tools import (
    METHODS,
    OPTIONS,
    SMALL,
    command,
    endless_sweep,
    logged,
    sweep,
    table,
    wait_for,
)

TRIALS = 15
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-worker")
    sweep(folder, TRIALS, workers=1)
    return table(folder)


def after_trial(monkeypatch, count, action):
    """Act once, when the sweep has stored this many trials."""
    add, stored = Store.add, []

    def add_and_act(store, trial):
        add(store, trial)
        stored.append(trial)
        if len(stored) == count:
            action()

    monkeypatch.setattr(Store, "add", add_and_act)


def local_workers(pid=None):
    found = []
    for child in psutil.Process(pid).children():
        with contextlib.suppress(psutil.Error):
            found += [child] if "hil._studies.worker" in child.cmdline() else []
    return found


def gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def each_once(folder):
    return len(logged(folder)) == len(set(logged(folder)))


def test_killed_local_workers_change_nothing(expected, tmp_path, monkeypatch, capsys):
    def kill_both():
        workers = local_workers()
        assert [worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers] == ["1", "1"]
        for worker in workers:
            worker.kill()

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    after_trial(monkeypatch, 7, kill_both)
    assert sweep(tmp_path, TRIALS, workers=2) == 2 * TRIALS
    assert table(tmp_path) == expected
    assert each_once(tmp_path)
    assert "killed by signal 9" in capsys.readouterr().err
    assert not local_workers()


def test_a_trial_that_keeps_killing_its_worker_ends_the_sweep(tmp_path, monkeypatch):
    submit = pool.WorkerPool.submit

    def submit_and_kill(self, job):
        submit(self, job)
        for worker in local_workers():
            worker.kill()

    monkeypatch.setattr(pool.WorkerPool, "submit", submit_and_kill)
    with pytest.raises(NodeFailure, match=r"trial 0 at comm\.capacity=4 was lost 3 times"):
        sweep(tmp_path, 1, workers=1)
    assert not logged(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(stop, expected, tmp_path, monkeypatch):
    process = endless_sweep(tmp_path, "--workers", "2")
    try:
        workers = local_workers(process.pid)
        with pytest.raises(BadInput, match="another sweep is running"):
            sweep(tmp_path, TRIALS)
        os.killpg(process.pid, stop)
        _, errors = process.communicate(timeout=180)
    finally:
        process.kill()
    assert len(workers) == 2
    wait_for(lambda: all(map(gone, workers)))
    assert "Traceback" not in errors
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "The same command resumes" in errors

    monkeypatch.setattr(dispatch, "WorkerPool", lambda size, runner: InProcess(run_trial))
    kept = logged(tmp_path)
    assert sweep(tmp_path, TRIALS) == 2 * TRIALS - sum(trial < TRIALS for _, trial in kept)
    assert logged(tmp_path)[: len(kept)] == kept
    assert each_once(tmp_path)
    assert table(tmp_path) == expected


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address, its process, and those of its two workers."""
    distributed = pytest.importorskip("distributed")
    processes, note = [], tmp_path / "scheduler.json"

    def start(program, *options):
        arguments = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *options]
        arguments += ["--scheduler-file", str(note)]
        processes.append(subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("dask_scheduler", "--port", "0")
        for _ in range(2):
            start("dask_worker", "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}")
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("\n}"))
        address = json.loads(note.read_text())["address"]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_table_and_its_losses_are_survived_or_reported(
    dask, expected, tmp_path, monkeypatch
):
    address, scheduler, workers = dask
    monkeypatch.setattr(cluster, "_CONNECT_S", 60)
    with monkeypatch.context() as patch:
        after_trial(patch, 7, workers[0].kill)
        assert sweep(tmp_path / "a", TRIALS, scheduler=address) == 2 * TRIALS
    assert workers[0].wait(60) == -signal.SIGKILL
    assert table(tmp_path / "a") == expected
    assert each_once(tmp_path / "a")

    # The workers have neither the helper's file nor this module.
    options = {"overrides": SMALL, "trials": 2, "scheduler": address}
    folder = tmp_path / "deleted"
    folder.mkdir()
    (folder / "helper.py").write_text("METHOD = 'cooperative'\n")
    (folder / "mine.py").write_text(
        "import helper, pathlib, solver\n"
        "pathlib.Path(helper.__file__).unlink(missing_ok=True)\n"
        "def filed(problem, rng): return solver.solve(problem, helper.METHOD)\n"
    )
    methods = [
        "cooperative",
        f"{folder}/mine.py:filed",
        lambda problem, rng: solver.solve(problem, METHODS[1]),
    ]
    (point,) = hil.sweep(methods=methods, **options)["points"]
    ours, *own = (row["power"]["mean"] for row in point["methods"].values())
    assert own == pytest.approx([ours, ours])

    with monkeypatch.context() as patch:
        patch.setattr(cluster, "version", lambda: "0.0.0")
        with pytest.raises(BadInput, match=r"install radcom-hil 0\.0\.0 on every worker"):
            sweep(tmp_path / "b", 1, scheduler=address)

    monkeypatch.undo()
    after_trial(monkeypatch, 3, scheduler.kill)
    with pytest.raises(NodeFailure, match=r"scheduler at .* was lost"):
        sweep(tmp_path / "c", 1000, scheduler=address)
    assert len(logged(tmp_path / "c")) >= 3


@pytest.mark.parametrize("installed", [True, False])
def test_an_absent_scheduler_or_dask_is_named(installed, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    if installed:
        pytest.importorskip("distributed")
    else:
        monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert command("sweep", *OPTIONS, "--scheduler", address, "--out", tmp_path / "out") == 2
    words = "no Dask scheduler answers" if installed else "radcom-hil[cluster]"
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
