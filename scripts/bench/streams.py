"""What tracked runs cost each process, for a second of air, and whether memory stays flat.

Costs are CPU time from lock to the end of the burst, over the air's virtual time. So a node under 1
would keep up with real radios. `cpu --presets A B` sets other presets against pluto-room.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scripts.bench import harness
from scripts.bench.harness import at_least, option, print_header, print_row

ROOM = "pluto-room"


@dataclass(frozen=True)
class BurstCost:
    """A burst's CPU time by process, for a second of air, and their memory at its end."""

    cpu_s: dict[str, float]
    size_mb: dict[str, float]
    wall_s: float
    air_s: float
    row: dict[str, Any]
    warnings: list[str]

    @property
    def total_s(self) -> float:
        return sum(self.cpu_s.values())


def cost_of(
    settings: Mapping[str, object],
    send_bytes: int = 0,
    method: str = "cooperative",
    preset: str = ROOM,
) -> BurstCost:
    """Of one `hil run` on emulated radios."""
    words = ("run", preset, "--backend=iio-sim", f"--method={method}", "--set=record=false")
    with harness.hil(*words, settings=settings, send_bytes=send_bytes) as run:
        run.until(harness.ON_AIR)
        began_s, before = time.perf_counter(), run.usage()
        streamed = run.until(harness.FUSING)
        wall_s, after = time.perf_counter() - began_s, run.usage()
        result = run.result()
    if not streamed:
        raise SystemExit(f"{preset} does not stream. Add --set radio.sync=tracked")
    air_s = result["air_time_s"]["burst"]
    cpu_s = {name: (after[name].cpu_s - used.cpu_s) / air_s for name, used in before.items()}
    size_mb = {name: used.mb for name, used in after.items()}
    row = result["methods"][method]
    return BurstCost(cpu_s, size_mb, wall_s / air_s, air_s, row, result["warnings"])


def show(title: str, *costs: BurstCost) -> float:
    """Print a table, and return all the processes' CPU for a second of the last burst."""
    last = costs[-1]
    title = f"{title}: {' and '.join(f'{cost.air_s:.1f}' for cost in costs)} s of air"
    print_header(title, "Process", "CPU for a second of air", "Memory in the end")
    for name, cpu_s in last.cpu_s.items():
        sizes = " and ".join(f"{cost.size_mb[name]:.0f}" for cost in costs)
        print_row(name, f"{cpu_s:.2f} s", f"{sizes} MB")
    print(f"\nIn all: {last.total_s:.2f} s of CPU, and {last.wall_s:.2f} s by the clock.")
    return last.total_s


def compare(preset: str, cost: BurstCost, room: BurstCost) -> None:
    """Print each process's CPU as a ratio to that of the same role in pluto-room."""
    title = f"{preset}: CPU for a second of air, over {cost.air_s:.1f} s"
    print_header(title, "Process", preset, ROOM, "Ratio")
    for name, cpu_s in cost.cpu_s.items():
        base_s = next((s for role, s in room.cpu_s.items() if name.startswith(role)), 0)
        print_row(
            name, f"{cpu_s:.3f} s", f"{base_s:.3f} s", f"{cpu_s / base_s:.2f}" if base_s else ""
        )
    ratio = cost.total_s / room.total_s
    print_row("In all", f"{cost.total_s:.3f} s", f"{room.total_s:.3f} s", f"{ratio:.2f}")


def cpu(
    presets: Sequence[str] = (),
    method: str = "cooperative",
    seconds: float = 15,
    set: Sequence[str] = (),
) -> None:
    burst = {"burst.seconds": seconds} | harness.assignments(set)
    show(method, room := cost_of(burst, method=method))
    for preset in presets:
        compare(preset, cost_of(burst, method=method, preset=preset), room)
    if not presets:
        show(f"{method}, with a file", cost_of(harness.assignments(set), 10**6, method))
        show("space-time, Scheme II", cost_of(burst | {"scheme": 2}, method="space-time"))


def length(seconds: float = 15) -> None:
    usual, longer = (
        show(f"L = {n}", cost_of({"burst.seconds": seconds, "radar.symbols": n})) for n in (32, 320)
    )
    print(f"Ten times L: {longer / usual:.2f} times the CPU.")


def dropouts() -> None:
    short, long = (
        cost_of({"impairments.dropouts_per_s": 0.1, "burst.seconds": s}) for s in (15, 60)
    )
    show("A dropout in 10 s on each stream", short, long)
    selfish = cost_of({"burst.seconds": 60}, method="selfish")
    steady = cost_of({"burst.seconds": 60})
    print(*(text.partition(". ")[0] for text in long.warnings if text.startswith("The streams")))
    print_header("Over 60 s", "", "EIP over selfish's", "Rate", "Set aside", "Relocks")
    for name, row in (("No dropouts", steady.row), ("Dropouts", long.row)):
        print_row(
            name,
            f"{row['eip_all_pulses'] / selfish.row['eip_all_pulses']:.2e}",
            f"{row['rate_measured']:.2f}",
            f"{row['share_of_pulses_set_aside']:.1%}",
            row["relocks"],
        )


def file() -> None:
    short, long = (cost_of({}, send_bytes) for send_bytes in (10**6, 10**7))
    show("Files of 1 and 10 MB", short, long)
    print(
        *(f"{each.row['goodput_bits_s'] / 1e3:.0f} kbit/s" for each in (short, long)), sep=" and "
    )


if __name__ == "__main__":
    harness.main(
        __doc__,
        {"cpu": cpu, "length": length, "dropouts": dropouts, "file": file},
        presets=option(str, "for cpu: presets or scenario files", nargs="+"),
        method=option(str, "for cpu"),
        seconds=option(at_least(0.1), "of each burst, for cpu and length"),
        set=harness.SET,
    )
