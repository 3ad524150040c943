"""Measure a long run: every process's memory, and suppression with and without a fresh design.

    python scripts/bench/cycles.py [--cycles N] [--out FOLDER]

It runs `hil run` twice on `sim`, through the same drifting channels. The exit code is 1 if a
target is missed.
"""

import argparse
import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

import psutil

Cycle = dict[str, Any]
Memory = dict[str, dict[int, int]]
"""For each process, the resident bytes that it had once so many cycles were done."""

MOST_GROWTH = 1.05
LEAST_SUPPRESSION_DB = 20.0
MOST_STALE_SUPPRESSION_DB = 10.0
COHERENCE_TIME_S = 60.0
DURATION_S = 200.0
START_DEG, SPEED_DEG_S = -30.0, 0.25
POLL_S = 0.05


def command(folder: Path, cycles: int, refresh: bool) -> list[str]:
    settings = {
        "channels.coherence_time_s": COHERENCE_TIME_S,
        "burst.pause_s": DURATION_S / cycles,
        "burst.repeats": 4,
        "targets": f"[{{angle_deg = {START_DEG}, speed_deg_s = {SPEED_DEG_S}}}]",
        "design.refresh": json.dumps(refresh),
    }
    return [
        *(sys.executable, "-m", "hil", "run", "paper-a", "--backend=sim", f"--out={folder}"),
        *(f"--cycles={cycles}", "--method=selfish", "--method=cooperative"),
        *(f"--set={key}={value}" for key, value in settings.items()),
    ]


def watch(folder: Path, cycles: int, refresh: bool) -> tuple[list[Cycle], Memory]:
    """Run the command, and read the memory of it and its children once in each cycle."""
    log = folder / "cycles.jsonl"
    memory: Memory = defaultdict(dict)
    seen = 0
    with subprocess.Popen(command(folder, cycles, refresh), stdout=subprocess.DEVNULL) as run:
        coordinator = psutil.Process(run.pid)
        while run.poll() is None:
            time.sleep(POLL_S)
            done = log.read_bytes().count(b"\n") if log.exists() else 0
            # After the last cycle the nodes end and the report is drawn.
            if seen < done < cycles:
                seen = done
                with contextlib.suppress(psutil.Error):
                    memory["coordinator"][done] = coordinator.memory_info().rss
                    for child in coordinator.children(recursive=True):
                        memory[child.cmdline()[-1]][done] = child.memory_info().rss
    if run.returncode:
        sys.exit(f"hil run ended with exit code {run.returncode}")
    return [json.loads(line) for line in log.read_text().splitlines()], memory


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def report_memory(memory: Memory, cycles: int) -> bool:
    """The second tenth of the cycles against the last: the first is for caches to fill."""
    tenth = cycles // 10
    print(f"\nResident memory in MB: median over {tenth} cycles, from cycle {tenth} and at the end")
    print(f"{'process':14}{'early':>8}{'late':>8}{'ratio':>8}")
    ratios = []
    for name, sizes in memory.items():
        early = median(size for done, size in sizes.items() if tenth <= done < 2 * tenth)
        late = median(size for done, size in sizes.items() if done >= cycles - tenth)
        ratios.append(late / early)
        print(f"{name:14}{early / 1e6:8.1f}{late / 1e6:8.1f}{late / early:8.3f}")
    met = max(ratios) <= MOST_GROWTH
    print(f"Every ratio at most {MOST_GROWTH}: {verdict(met)}")
    return met


def suppression_db(cycle: Cycle) -> float:
    eip = {name: row["eip_measured"] for name, row in cycle["methods"].items()}
    return 10 * math.log10(eip["selfish"] / eip["cooperative"])


def angle_error_deg(cycle: Cycle) -> float:
    truth = START_DEG + SPEED_DEG_S * cycle["time_s"]
    found = cycle["methods"]["cooperative"]["angles_deg"]
    return float(min((abs(angle - truth) for angle in found), default=math.inf))


def report_suppression(fresh: list[Cycle], stale: list[Cycle]) -> bool:
    tenth = len(fresh) // 10
    print(
        f"\nMeasured EIP, selfish over cooperative, in dB; late: median of the last {tenth} cycles"
    )
    print(f"{'design':18}{'first':>8}{'late':>8}{'least':>8}{'late rate':>12}{'angle error':>14}")
    late, least = {}, {}
    for name, cycles in (("refreshed", fresh), ("never refreshed", stale)):
        levels = [suppression_db(cycle) for cycle in cycles]
        late[name], least[name] = median(levels[-tenth:]), min(levels)
        rate = median(c["methods"]["cooperative"]["rate_measured"] for c in cycles[-tenth:])
        error = median(map(angle_error_deg, cycles))
        print(
            f"{name:18}{levels[0]:8.1f}{late[name]:8.1f}{least[name]:8.1f}{rate:12.2f}{error:14.3f}"
        )
    held = least["refreshed"] >= LEAST_SUPPRESSION_DB
    lost = late["never refreshed"] <= MOST_STALE_SUPPRESSION_DB
    print(f"Refreshed, at least {LEAST_SUPPRESSION_DB:g} dB in every cycle: {verdict(held)}")
    print(f"Never refreshed, at most {MOST_STALE_SUPPRESSION_DB:g} dB at the end: {verdict(lost)}")
    return held and lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cycles", type=int, default=200, help="at least 20; default 200")
    parser.add_argument("--out", type=Path, help="keep the two run folders here")
    arguments = parser.parse_args()
    if arguments.cycles < 20:
        parser.error("--cycles must be at least 20")
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.out or Path(scratch)
        fresh, memory = watch(root / "refreshed", arguments.cycles, refresh=True)
        stale, _ = watch(root / "never-refreshed", arguments.cycles, refresh=False)
    flat = report_memory(memory, arguments.cycles)
    holds = report_suppression(fresh, stale)
    sys.exit(0 if flat and holds else 1)


if __name__ == "__main__":
    main()
