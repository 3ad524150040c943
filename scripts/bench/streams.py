"""What tracked runs cost each process, for a second of air, and whether memory stays flat.

    python scripts/bench/streams.py [cpu] [length] [dropouts] [file]

Costs are CPU time from lock to the end of the burst, over the air's virtual time. So a node under 1
would keep up with real radios.
"""

import argparse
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

BURST: dict[str, object] = {"burst.seconds": 15}


@dataclass
class Cost:
    """By process. `air_s` is the burst's length."""

    cpu_s: dict[str, float] = field(default_factory=dict)
    size_mb: dict[str, float] = field(default_factory=dict)
    wall_s: float = 0.0
    air_s: float = 0.0
    row: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def cost_of(settings: dict[str, object], send_bytes: int = 0, method: str = "cooperative") -> Cost:
    """One `hil run pluto-room` on emulated radios."""
    cost = Cost()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hil", "run", "pluto-room", "--backend=iio-sim"]
        command += [f"--method={method}", f"--out={folder}/run", "--set=record=false"]
        command += [f"--set={key}={value}" for key, value in settings.items()]
        if send_bytes:
            Path(folder, "file").write_bytes(os.urandom(send_bytes))
            command.append(f"--send={folder}/file")
        said = ""
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            for line in map(bytes.decode, run.stderr):
                said += line
                if "locked, and on the air" in line:
                    _note(run, cost, -1)
                elif "fusing" in line:
                    _note(run, cost, 1)
        if run.returncode:
            sys.exit(f"{said}hil run ended with exit code {run.returncode}")
        result = json.loads(Path(folder, "run/result.json").read_text())
    cost.row, cost.warnings = result["methods"][method], result["warnings"]
    pulse_s = (int(str(settings.get("radar.symbols", 32))) + 4) / 200e3
    cost.air_s = pulse_s * cost.row["blocks_used"] / cost.row["share_of_blocks_used"]
    return cost


def _note(run: psutil.Popen, cost: Cost, sign: int) -> None:
    """At the burst's end, and with a `sign` of -1 at its start."""
    cost.wall_s += sign * time.perf_counter()
    nodes = {child.cmdline()[-1]: child for child in run.children()}
    for name, process in sorted((nodes | {"coordinator": run}).items()):
        cost.cpu_s[name] = cost.cpu_s.get(name, 0) + sign * sum(process.cpu_times()[:2])
        cost.size_mb[name] = process.memory_info().rss / 1e6


def show(title: str, *costs: Cost) -> float:
    """Prints a table, and returns all the processes' CPU for a second of the last burst."""
    last = costs[-1]
    print(f"\n{title}: {' and '.join(f'{cost.air_s:.1f}' for cost in costs)} s of air\n")
    print("| Process | CPU for a second of air | Memory in the end |\n" + "|---" * 3 + "|")
    for name, cpu_s in last.cpu_s.items():
        sizes = " and ".join(f"{cost.size_mb[name]:.0f}" for cost in costs)
        print(f"| {name} | {cpu_s / last.air_s:.2f} s | {sizes} MB |")
    total, wall_s = sum(last.cpu_s.values()) / last.air_s, last.wall_s / last.air_s
    print(f"\nIn all: {total:.2f} s of CPU, and {wall_s:.2f} s by the clock.", flush=True)
    return total


def cpu() -> None:
    show("cooperative", cost_of(BURST))
    show("cooperative, with a file", cost_of({}, 10**6))
    show("space-time, Scheme II", cost_of(BURST | {"scheme": 2}, method="space-time"))


def length() -> None:
    usual, longer = (show(f"L = {n}", cost_of(BURST | {"radar.symbols": n})) for n in (32, 320))
    print(f"Ten times L: {longer / usual:.2f} times the CPU.")


def dropouts() -> None:
    settings: dict[str, object] = {"impairments.dropouts_per_s": 0.1}
    short, long = (cost_of(settings | {"burst.seconds": s}) for s in (15, 60))
    show("A dropout in 10 s on each stream", short, long)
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
    show("Files of 1 and 10 MB", short, long)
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
