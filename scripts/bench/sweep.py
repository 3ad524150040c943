"""How `hil sweep` scales: throughput on one core and on two, and the coordinator's memory.

It needs two idle cores.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from scripts.bench.harness import at_least, hil, main, option, verdict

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
class SweepCost:
    """What a sweep took. `per_s` is the pace from the first trial's end to the last's."""

    wall_s: float
    per_s: float
    peak_mb: float


def measure(arguments: Sequence[str], trials: int, workers: int) -> SweepCost:
    """Run one whole sweep, plots included. `trials` counts those at all points."""
    each, began, first, peak = trials // POINTS, time.time(), 0.0, 0.0
    words = ("--backend=model", f"--trials={each}", f"--workers={workers}")
    with hil("sweep", *arguments, *words) as sweep:
        log = sweep.out / "trials.jsonl"
        for _ in sweep.polls():
            if used := sweep.usage().get("coordinator"):
                peak = max(peak, used.mb)
            if not first and log.exists() and log.stat().st_size:
                first = log.stat().st_mtime
        sweep.wait()
        per_s = (each * POINTS - 1) / (log.stat().st_mtime - first)
    return SweepCost(time.time() - began, per_s, peak)


def throughput(trials: int = 200) -> None:
    one, two = (measure(TYPICAL, trials, workers) for workers in (1, 2))
    for name, run in (("1 worker ", one), ("2 workers", two)):
        print(f"{name}: {run.per_s:.2f} trials/s; {trials} trials and plots in {run.wall_s:.1f} s")
    speedup = two.per_s / one.per_s
    print(f"Throughput: {speedup:.2f} times ({one.wall_s / two.wall_s:.2f} for the whole command)")
    print(verdict(speedup >= LEAST_SPEEDUP, f"At least {LEAST_SPEEDUP} times"))


def memory() -> None:
    peaks = []
    for trials in (1_000, 10_000):
        run = measure(SMALLEST, trials, 2)
        peaks.append(run.peak_mb)
        print(f"{trials:6} trials: coordinator's peak {run.peak_mb:.1f} MB; {run.wall_s:.1f} s")
    print(verdict(peaks[1] <= (1 + MOST_GROWTH) * peaks[0], f"Growth of at most {MOST_GROWTH:.0%}"))


if __name__ == "__main__":
    parts = {"throughput": throughput, "memory": memory}
    main(__doc__, parts, trials=option(at_least(10), "for the throughput"))
