"""Whether emulated radios that wait for nobody keep their lock on this host.

Run it on an idle machine. A virtual one may lose time to its hypervisor, which is printed as steal.
"""

import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import psutil

from scripts.bench import harness
from scripts.bench.harness import Command, verdict

FREEZE_S, APART_S = 1.5, 5.0
RADIOS = ("radar", "comm_tx", "comm_rx")


@dataclass(frozen=True)
class PacedRun:
    """A run to make. `freeze` stops each radio's node in turn, and a `first` run compiles all."""

    options: tuple[str, ...]
    send_bytes: int = 0
    freeze: bool = False
    first: bool = False


ROOM = ("pluto-room", "--method=cooperative")
CASES = {
    "file": PacedRun(ROOM, 500_000),
    "first": PacedRun(ROOM, 500_000, first=True),
    "freeze": PacedRun(ROOM, 1_500_000, freeze=True),
    "office": PacedRun(("pluto-office", "--method=space-time", "--set=burst.seconds=10")),
    "long": PacedRun((*ROOM, "--set=burst.seconds=600")),
}


def freeze_in_turn(nodes: dict[str, Any], pace: float) -> None:
    for role in RADIOS:
        time.sleep(APART_S / pace)
        nodes[role].suspend()
        time.sleep(FREEZE_S / pace)
        nodes[role].resume()


def watch_burst(run: Command) -> None:
    """Print the machine's load and the processes' memory while the link is on the air."""
    sizes_mb: list[float] = []
    before, over = psutil.cpu_times(), threading.Event()

    def watch_memory() -> None:
        while not over.wait(2.0):
            sizes_mb.append(sum(used.mb for used in run.usage().values()))

    threading.Thread(target=watch_memory, daemon=True).start()
    run.until(harness.FUSING, "hil:")
    over.set()
    after = psutil.cpu_times()
    total = sum(after) - sum(before)
    idle, steal = (getattr(after, k, 0) - getattr(before, k, 0) for k in ("idle", "steal"))
    cores, busy = psutil.cpu_count(), 1 - (idle + steal) / total
    print(f"  the machine: {busy * cores:.2f} of {cores} cores busy, {steal / total:.0%} steal")
    if len(sizes_mb) >= 10:
        fifth = sizes_mb[len(sizes_mb) // 5]
        print(f"  memory: {fifth:.0f} MB at a fifth, {sizes_mb[-1]:.0f} last")


def report(run: Command, case: PacedRun) -> None:
    result = run.result()
    ((method, row),) = result["methods"].items()
    print(
        f"  {result['air_time_s']['burst']:.1f} s of air: I/N {row['inr_db']:.1f} dB, "
        f"{row['rate_measured'] / row['rate_predicted']:.0%} of C, {row['relocks']} relocks, "
        f"headroom {row['headroom']:.2f}, feedback {row['feedback_delay_s']:.2f} s"
    )
    if case.send_bytes:
        sent, received = run.out.parent / "file", run.out / "received" / method / "file"
        whole = received.read_bytes() == sent.read_bytes()
        print(verdict(whole, f"  {row['goodput_bits_s'] / 1e3:.0f} kbit/s, and the file whole"))
    for text in result["warnings"]:
        print(f"  Warning: {text.partition('. ')[0]}")


def measure(name: str, pace: float = 1.0, set: Sequence[str] = ()) -> None:
    print(f"{name}, at a pace of {pace:g}")
    case, began_s = CASES[name], time.monotonic()
    with (
        tempfile.TemporaryDirectory() as empty,
        harness.hil(
            *("run", *case.options, "--backend=iio-sim"),
            settings=harness.assignments(set) | {"radio.pace": pace},
            send_bytes=case.send_bytes,
            variables={"NUMBA_CACHE_DIR": empty} if case.first else {},
        ) as run,
    ):
        if run.until(harness.ON_AIR):
            print(f"  on the air {time.monotonic() - began_s:.1f} s after the command")
            if case.freeze:
                threading.Thread(target=freeze_in_turn, args=(run.processes(), pace)).start()
            watch_burst(run)
        if failure := run.failure():
            print(verdict(False, f"{failure}. A run to its end"))
        else:
            report(run, case)


if __name__ == "__main__":
    harness.main(
        __doc__,
        {name: partial(measure, name) for name in CASES},
        pace=harness.option(float, "seconds of air in a second"),
        set=harness.SET,
    )
