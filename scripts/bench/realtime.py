"""Whether emulated radios that wait for nobody keep their lock on this host.

    python scripts/bench/realtime.py [file] [first] [freeze] [office] [long] [--pace 1]

Run it on an idle machine. A virtual one may lose time to its hypervisor, which is printed as steal.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

FREEZE_S, APART_S = 1.5, 5.0
RADIOS = ("radar", "comm_tx", "comm_rx")


@dataclass(frozen=True)
class Case:
    """With `freeze`, each radio's node is stopped in turn. A `first` run has nothing compiled."""

    options: tuple[str, ...]
    send_bytes: int = 0
    freeze: bool = False
    first: bool = False


ROOM = ("pluto-room", "--method=cooperative")
CASES = {
    "file": Case(ROOM, 500_000),
    "first": Case(ROOM, 500_000, first=True),
    "freeze": Case(ROOM, 1_500_000, freeze=True),
    "office": Case(("pluto-office", "--method=space-time", "--set=burst.seconds=10")),
    "long": Case((*ROOM, "--set=burst.seconds=600")),
}


def freeze_in_turn(nodes: dict[str, psutil.Process], pace: float) -> None:
    for role in RADIOS:
        time.sleep(APART_S / pace)
        nodes[role].suspend()
        time.sleep(FREEZE_S / pace)
        nodes[role].resume()


def watch_memory(run: psutil.Popen, sizes_mb: list[float], over: threading.Event) -> None:
    while not over.wait(2.0):
        sizes_mb.append(sum(p.memory_info().rss for p in (run, *run.children())) / 1e6)


def measure(case: Case, pace: float, more: list[str], folder: Path) -> None:
    file, out = folder / "file", folder / "run"
    command = [sys.executable, "-m", "hil", "run", *case.options, "--backend=iio-sim", *more]
    command += [f"--set=radio.pace={pace}", f"--out={out}"]
    if case.send_bytes:
        file.write_bytes(os.urandom(case.send_bytes))
        command.append(f"--send={file}")
    sizes_mb: list[float] = []
    times, over, said = [], threading.Event(), ""
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(folder)} if case.first else {})
    pipes, began_s = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}, time.monotonic()
    with psutil.Popen(command, env=environment, text=True, **pipes) as run:
        for line in run.stderr:
            said = line
            if "locked, and on the air" in line:
                print(f"  on the air {time.monotonic() - began_s:.1f} s after the command")
                times.append(psutil.cpu_times())
                threading.Thread(target=watch_memory, args=(run, sizes_mb, over)).start()
                if case.freeze:
                    nodes = {child.cmdline()[-1]: child for child in run.children()}
                    threading.Thread(target=freeze_in_turn, args=(nodes, pace)).start()
            elif times and not over.is_set() and ("fusing" in line or line.startswith("hil:")):
                times.append(psutil.cpu_times())
                over.set()
        over.set()
    if len(times) == 2:
        total = sum(times[1]) - sum(times[0])
        idle, steal = (getattr(times[1], k, 0) - getattr(times[0], k, 0) for k in ("idle", "steal"))
        cores, busy = psutil.cpu_count(), 1 - (idle + steal) / total
        print(f"  the machine: {busy * cores:.2f} of {cores} cores busy, {steal / total:.0%} steal")
    if run.returncode:
        print(f"  exit code {run.returncode}: {said}")
        return
    result = json.loads((out / "result.json").read_text())
    ((method, row),) = result["methods"].items()
    print(
        f"  {result['air_time_s']['burst']:.1f} s of air: I/N {row['inr_db']:.1f} dB, "
        f"{row['rate_measured'] / row['rate_predicted']:.0%} of C, {row['relocks']} relocks, "
        f"headroom {row['headroom']:.2f}, feedback {row['feedback_delay_s']:.2f} s"
    )
    if case.send_bytes:
        whole = (out / "received" / method / "file").read_bytes() == file.read_bytes()
        print(f"  the file is whole: {whole}, at {row['goodput_bits_s'] / 1e3:.0f} kbit/s")
    if len(sizes_mb) >= 10:
        print(
            f"  memory: {sizes_mb[len(sizes_mb) // 5]:.0f} MB at a fifth, {sizes_mb[-1]:.0f} last"
        )
    for text in result["warnings"]:
        print(f"  Warning: {text.partition('. ')[0]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"{', '.join(CASES)}; default all")
    parser.add_argument("--pace", type=float, default=1.0, help="seconds of air in a second")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    for name in set(args.cases) - set(CASES):
        parser.error(f"there is no case {name}")
    for name in args.cases or CASES:
        print(f"{name}, at a pace of {args.pace:g}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            measure(CASES[name], args.pace, [f"--set={each}" for each in args.set], Path(folder))


if __name__ == "__main__":
    main()
