"""What tracked runs cost each process, for a second of air, and whether memory stays flat.

    python scripts/bench_streams.py [cpu] [length] [dropouts] [file]

Costs are differences between a short and a long burst, which leaves start-up and lock out. They are
CPU time over the air's virtual time, so a node under 1 would keep up with real radios.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

POLL_S = 0.05
FILE_BYTES = 10**5, 10**6


@dataclass
class Cost:
    """By process. `air_s` is the burst's length."""

    cpu_s: dict[str, float] = field(default_factory=dict)
    peak_mb: dict[str, float] = field(default_factory=dict)
    wall_s: float = 0.0
    air_s: float = 0.0
    row: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def cost_of(settings: dict[str, object], send_bytes: int = 0, method: str = "cooperative") -> Cost:
    """One `hil run pluto-room` on emulated radios."""
    cost = Cost()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "hil", "run", "pluto-room", "--backend=iio-sim"]
        command += [f"--method={method}", f"--out={folder}/run", "--set=record=false"]
        command += [f"--set={key}={value}" for key, value in settings.items()]
        if send_bytes:
            Path(folder, "file").write_bytes(os.urandom(send_bytes))
            command.append(f"--send={folder}/file")
        began = time.perf_counter()
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log) as run:
            while run.poll() is None:
                _look(run, cost)
                time.sleep(POLL_S)
        cost.wall_s = time.perf_counter() - began
        if run.returncode:
            log.seek(0)
            sys.exit(f"{log.read()}hil run ended with exit code {run.returncode}")
        result = json.loads(Path(folder, "run/result.json").read_text())
    cost.row, cost.warnings = result["methods"][method], result["warnings"]
    pulse_s = (int(str(settings.get("radar.symbols", 32))) + 4) / 200e3
    cost.air_s = pulse_s * cost.row["blocks_used"] / cost.row["share_of_blocks_used"]
    return cost


def _look(run: psutil.Popen, cost: Cost) -> None:
    """Only while the nodes live, so that drawing the report is left out."""
    with contextlib.suppress(psutil.Error):
        words = {child: child.cmdline() for child in run.children()}
        named = {w[-1]: child for child, w in words.items() if "hil._processes.child" in w}
        for name, process in (named | {"coordinator": run}).items() if "air" in named else ():
            cost.cpu_s[name] = sum(process.cpu_times()[:2])
            cost.peak_mb[name] = max(cost.peak_mb.get(name, 0), process.memory_info().rss / 1e6)


def compare(title: str, short: Cost, long: Cost) -> float:
    """Prints a table, and returns all the processes' CPU for a second of air."""
    air_s = long.air_s - short.air_s
    print(f"\n{title}: bursts of {short.air_s:.1f} and {long.air_s:.1f} s\n")
    print("| Process | CPU for a second of air | Peak, short | Peak, long | Ratio |")
    print("|---" * 5 + "|")
    each = {name: (long.cpu_s[name] - short.cpu_s[name]) / air_s for name in sorted(long.cpu_s)}
    for name, cpu_s in each.items():
        before, after = short.peak_mb[name], long.peak_mb[name]
        print(
            f"| {name} | {cpu_s:.2f} s | {before:.0f} MB | {after:.0f} MB | {after / before:.2f} |"
        )
    wall_s, total = (long.wall_s - short.wall_s) / air_s, sum(each.values())
    print(f"\nIn all: {total:.2f} s of CPU, and {wall_s:.2f} s by the clock.", flush=True)
    return total


def two_bursts(settings: dict[str, object], method: str = "cooperative") -> tuple[Cost, Cost]:
    short, long = (cost_of(settings | {"burst.seconds": s}, method=method) for s in (1, 7))
    return short, long


def cpu() -> None:
    compare("cooperative", *two_bursts({}))
    compare("cooperative, with a file", *(cost_of({"burst.seconds": 1}, n) for n in FILE_BYTES))
    compare("space-time, Scheme II", *two_bursts({"scheme": 2}, "space-time"))


def length() -> None:
    runs = {symbols: two_bursts({"radar.symbols": symbols}) for symbols in (32, 320)}
    usual, longer = (compare(f"L = {symbols}", *pair) for symbols, pair in runs.items())
    whole = runs[320][0].wall_s / runs[32][0].wall_s
    print(f"Ten times L: {longer / usual:.2f} times the CPU, and {whole:.2f} times the short run.")


def dropouts() -> None:
    settings: dict[str, object] = {"impairments.dropouts_per_s": 0.1}
    short, long = (cost_of(settings | {"burst.seconds": s}) for s in (15, 60))
    compare("A dropout in 10 s on each stream", short, long)
    selfish = cost_of({"burst.seconds": 60}, method="selfish")
    steady = cost_of({"burst.seconds": 60})
    print(*(text.partition(". ")[0] for text in long.warnings if text.startswith("The streams")))
    print("\n| Over 60 s | EIP over selfish's | Rate | Set aside | Relocks |\n" + "|---" * 5 + "|")
    for name, row in (("No dropouts", steady.row), ("Dropouts", long.row)):
        print(
            f"| {name} | {row['eip_all_pulses'] / selfish.row['eip_all_pulses']:.2e} "
            f"| {row['rate_measured']:.2f} | {row['share_of_pulses_set_aside']:.1%} "
            f"| {row['relocks']} |"
        )


def file() -> None:
    short, long = (cost_of({}, send_bytes) for send_bytes in (10**6, 10**7))
    compare("Files of 1 and 10 MB", short, long)
    print(
        *(f"{each.row['goodput_bits_s'] / 1e3:.0f} kbit/s" for each in (short, long)), sep=" and "
    )


PARTS: dict[str, Callable[[], None]] = {f.__name__: f for f in (cpu, length, dropouts, file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parts = parser.parse_args().parts or list(PARTS)
    for part in set(parts) - set(PARTS):
        parser.error(f"there is no part {part}")
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main()
