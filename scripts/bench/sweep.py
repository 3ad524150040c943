"""How `hil sweep` scales: throughput on one core and on two, and the coordinator's memory.

    python scripts/bench/sweep.py

It needs two idle cores and psutil, and exits with 1 if a target is missed.
"""

import argparse
import contextlib
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

LEAST_SPEEDUP = 1.7
MOST_GROWTH = 0.05
TYPICAL = ["paper-b", "--vary", "radar.sampling=0.4,0.6", "--set", "fusion.blocks=1"]
SMALLEST = [
    *("--vary", "comm.capacity=2,4", "--method", "selfish"),
    *(f"--set={key}=1" for key in ("radar.tx", "radar.rx", "comm.tx", "comm.rx", "radar.sampling")),
    *("--set=radar.symbols=4", "--set=burst.blocks=4", "--set=burst.repeats=1"),
    *("--set=fusion.blocks=1", "--set=fusion.method=nuclear"),
]
POINTS = 2


@dataclass(frozen=True)
class Measured:
    """`per_s` is the pace from the first trial's end to the last's."""

    wall_s: float
    per_s: float
    peak_mb: float


def measure(arguments: Sequence[str], trials: int, workers: int) -> Measured:
    """Run one whole sweep, plots included. `trials` counts those at all points."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hil", "sweep", *arguments, "--backend", "model"]
        command += ["--trials", str(trials // POINTS), "--workers", str(workers), "--out", folder]
        log = Path(folder, "trials.jsonl")
        began, first, peak = time.time(), 0.0, 0
        sweep = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while sweep.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sweep.memory_info().rss)
            if not first and log.exists() and log.stat().st_size:
                first = log.stat().st_mtime
            time.sleep(0.02)
        if sweep.returncode:
            sys.exit(f"{' '.join(command)} exited with {sweep.returncode}")
        per_s = (trials - 1) / (log.stat().st_mtime - first)
        return Measured(time.time() - began, per_s, peak / 2**20)


def throughput(trials: int) -> bool:
    one, two = (measure(TYPICAL, trials, workers) for workers in (1, 2))
    for name, run in (("1 worker ", one), ("2 workers", two)):
        print(f"{name}: {run.per_s:.2f} trials/s; {trials} trials and plots in {run.wall_s:.1f} s")
    speedup = two.per_s / one.per_s
    print(f"Throughput: {speedup:.2f} times ({one.wall_s / two.wall_s:.2f} for the whole command)")
    return verdict(speedup >= LEAST_SPEEDUP, f"at least {LEAST_SPEEDUP} times")


def memory() -> bool:
    peaks = []
    for trials in (1_000, 10_000):
        run = measure(SMALLEST, trials, 2)
        peaks.append(run.peak_mb)
        print(f"{trials:6} trials: coordinator's peak {run.peak_mb:.1f} MB; {run.wall_s:.1f} s")
    return verdict(peaks[1] <= (1 + MOST_GROWTH) * peaks[0], f"growth of at most {MOST_GROWTH:.0%}")


def verdict(met: bool, target: str) -> bool:
    print(f"Target, {target}: {'met' if met else 'MISSED'}", flush=True)
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["throughput", "memory"])
    parser.add_argument("--trials", type=int, default=200, help="for the throughput")
    options = parser.parse_args()
    if options.trials < 10 or options.trials % POINTS:
        parser.error("--trials must be even, and at least 10")
    print(f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    met = [throughput(options.trials)] if options.only != "memory" else []
    met += [memory()] if options.only != "throughput" else []
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
