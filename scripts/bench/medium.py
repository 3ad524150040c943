"""Measure what the simulated medium costs while every node streams: CPU time and memory.

    python scripts/bench/medium.py [pluto-room] [pluto-office] [paper-a] [--seconds S]

It runs `hil run` on `sim` with one short burst and one that is S seconds longer, and takes the
difference in the `air` process, so that starting, sounding and locking drop out. The exit code is 1
if a target is missed.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import psutil

MOST_CPU_S = {"pluto-room": 0.35, "pluto-office": 0.5, "paper-a": None}
"""For a second of air."""
MOST_GROWTH = 1.1
SHORT_S = 1.0
POLL_S = 0.02


@dataclass
class Cost:
    cpu_s: float = 0.0
    peak_bytes: int = 0


def cost_of_the_air(preset: str, seconds: float) -> Cost:
    settings = {"radio.sync": "tracked", "burst.seconds": seconds, "record": "false"}
    cost = Cost()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [
            *(sys.executable, "-m", "hil", "run", preset, "--backend=sim", "--method=selfish"),
            *(f"--set={key}={value}" for key, value in settings.items()),
            f"--out={folder}/run",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log) as run:
            coordinator, air = psutil.Process(run.pid), None
            while run.poll() is None:
                time.sleep(POLL_S)
                with contextlib.suppress(psutil.Error, StopIteration):
                    air = air or next(
                        child
                        for child in coordinator.children(recursive=True)
                        if child.cmdline()[-1:] == ["air"]
                    )
                    cost.cpu_s = max(cost.cpu_s, sum(air.cpu_times()[:2]))
                    cost.peak_bytes = max(cost.peak_bytes, air.memory_info().rss)
        if run.returncode:
            log.seek(0)
            sys.exit(f"{log.read()}hil run ended with exit code {run.returncode}")
    if not cost.cpu_s:
        sys.exit("hil run started no air process")
    return cost


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def measure(preset: str, seconds: float) -> bool:
    short, long = (cost_of_the_air(preset, length) for length in (SHORT_S, SHORT_S + seconds))
    cpu_s, most_s = (long.cpu_s - short.cpu_s) / seconds, MOST_CPU_S[preset]
    quick = most_s is None or cpu_s <= most_s
    limit = "" if most_s is None else f", at most {most_s}: {verdict(quick)}"
    print(f"{preset}: {cpu_s:.2f} s of CPU for a second of air{limit}")
    flat = long.peak_bytes <= MOST_GROWTH * short.peak_bytes
    print(
        f"{preset}: a peak of {short.peak_bytes / 1e6:.0f} MB with a burst of {SHORT_S:g} s and "
        f"{long.peak_bytes / 1e6:.0f} MB with {SHORT_S + seconds:g} s, "
        f"at most {MOST_GROWTH} times: {verdict(flat)}"
    )
    return quick and flat


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("presets", nargs="*", help=f"{', '.join(MOST_CPU_S)}; all by default")
    parser.add_argument("--seconds", type=float, default=10.0, help="air time that is measured")
    options = parser.parse_args()
    if unknown := set(options.presets) - set(MOST_CPU_S):
        parser.error(f"unknown preset {unknown.pop()!r}; choose from {', '.join(MOST_CPU_S)}")
    if not 1 <= options.seconds <= 1e4:
        parser.error("--seconds must be from 1 to 10000")
    results = [measure(preset, options.seconds) for preset in options.presets or MOST_CPU_S]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
