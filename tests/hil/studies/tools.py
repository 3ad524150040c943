"""A scenario whose trials take milliseconds, and ways to sweep it."""

import csv
import json
import signal
import subprocess
import sys
import time

import pytest

from hil._cli import main
from hil._jobs.trial import run_trial
from hil._reports.text.progress import Progress
from hil._studies.axes import parse_axes
from hil._studies.dispatch import Sweep, completed
from hil._studies.grid import build_grid
from hil._studies.store import write_table

SMALL = {
    "radio.backend": "model",
    "radar.tx": 2,
    "radar.rx": 3,
    "radar.symbols": 8,
    "comm.tx": 2,
    "comm.rx": 2,
    "comm.capacity": 4,
    "burst.blocks": 4,
    "burst.repeats": 2,
    "fusion.blocks": 1,
}
METHODS = ["selfish", "cooperative"]
VARY = "comm.capacity=4,8"
"""The second is within reach on some channels and not on others."""
OPTIONS = [f"--set={key}={value}" for key, value in SMALL.items()]
OPTIONS += [f"--method={method}" for method in METHODS]


def small_grid(*vary, methods=METHODS, settings=None):
    return build_grid("paper-a", SMALL | (settings or {}), parse_axes(vary or [VARY]), methods)


def sweep(folder, trials, grid=None, workers=None, scheduler=None):
    """All but the plots. Returns how many trials were run."""
    job = Sweep(folder, grid or small_grid(), trials)
    with completed([job], run_trial, Progress(), workers, scheduler) as ([store], ran):
        write_table(store, trials)
    return ran


def table(folder):
    return (folder / "results.csv").read_bytes()


def rows(folder):
    with open(folder / "results.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def logged(folder):
    """(point, trial) of each whole line of the log."""
    path = folder / "trials.jsonl"
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    return [(line["point"], line["trial"]) for line in map(json.loads, lines)]


def command(*arguments):
    """Run `hil` in this process, and return its exit code."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def endless_sweep(folder, *options):
    """A running `hil sweep` that has done some trials and has a million to go."""
    arguments = ["sweep", *OPTIONS, "--vary", VARY, "--trials", "500000", "--out", str(folder)]
    process = subprocess.Popen(
        [sys.executable, "-m", "hil", *arguments, *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(logged(folder)) >= 5 or process.poll() is not None)
    assert process.poll() is None, process.communicate()
    return process


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
