"""A long run: every process's memory, and suppression with and without a fresh design.

It runs `hil run` twice on `sim`, through the same drifting channels.
"""

import json
import math
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

from scripts.bench.harness import at_least, hil, main, option, verdict

Cycle = dict[str, Any]
Memory = dict[str, dict[int, float]]
"""For each process, the resident MB that it had once so many cycles were done."""

MOST_GROWTH = 1.05
LEAST_SUPPRESSION_DB = 20.0
MOST_STALE_SUPPRESSION_DB = 10.0
COHERENCE_TIME_S = 60.0
DURATION_S = 200.0
START_DEG, SPEED_DEG_S = -30.0, 0.25


def watch(out: Path | None, cycles: int, refresh: bool) -> tuple[list[Cycle], Memory]:
    """Make a run, and read the memory of its processes once in each cycle."""
    settings = {
        "channels.coherence_time_s": COHERENCE_TIME_S,
        "burst.pause_s": DURATION_S / cycles,
        "burst.repeats": 4,
        "targets": f"[{{angle_deg = {START_DEG}, speed_deg_s = {SPEED_DEG_S}}}]",
        "design.refresh": json.dumps(refresh),
    }
    words = ("--backend=sim", f"--cycles={cycles}", "--method=selfish", "--method=cooperative")
    memory: Memory = defaultdict(dict)
    with hil("run", "paper-a", *words, settings=settings, out=out) as run:
        log, seen = run.out / "cycles.jsonl", 0
        for _ in run.polls():
            done = log.read_bytes().count(b"\n") if log.exists() else 0
            # After the last cycle the nodes end and the report is drawn.
            if seen < done < cycles:
                seen = done
                for name, used in run.usage().items():
                    memory[name][done] = used.mb
        run.wait()
        return [json.loads(line) for line in log.read_text().splitlines()], memory


def report_memory(memory: Memory, cycles: int) -> None:
    """The second tenth of the cycles against the last: the first is for caches to fill."""
    tenth = cycles // 10
    print(f"\nResident memory in MB: median over {tenth} cycles, from cycle {tenth} and at the end")
    print(f"{'process':14}{'early':>8}{'late':>8}{'ratio':>8}")
    ratios = []
    for name, sizes in memory.items():
        early = median(size for done, size in sizes.items() if tenth <= done < 2 * tenth)
        late = median(size for done, size in sizes.items() if done >= cycles - tenth)
        ratios.append(late / early)
        print(f"{name:14}{early:8.1f}{late:8.1f}{late / early:8.3f}")
    print(verdict(max(ratios) <= MOST_GROWTH, f"Every ratio at most {MOST_GROWTH}"))


def suppression_db(cycle: Cycle) -> float:
    eip = {name: row["eip_measured"] for name, row in cycle["methods"].items()}
    return 10 * math.log10(eip["selfish"] / eip["cooperative"])


def angle_error_deg(cycle: Cycle) -> float:
    truth = START_DEG + SPEED_DEG_S * cycle["time_s"]
    found = cycle["methods"]["cooperative"]["angles_deg"]
    return float(min((abs(angle - truth) for angle in found), default=math.inf))


def report_suppression(fresh: list[Cycle], stale: list[Cycle]) -> None:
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
    print(verdict(held, f"Refreshed, at least {LEAST_SUPPRESSION_DB:g} dB in every cycle"))
    print(verdict(lost, f"Never refreshed, at most {MOST_STALE_SUPPRESSION_DB:g} dB at the end"))


def long_run(cycles: int = 200, out: Path | None = None) -> None:
    fresh, memory = watch(out and out / "refreshed", cycles, refresh=True)
    stale, _ = watch(out and out / "never-refreshed", cycles, refresh=False)
    report_memory(memory, cycles)
    report_suppression(fresh, stale)


if __name__ == "__main__":
    main(
        __doc__,
        {"long": long_run},
        cycles=option(at_least(20), "default 200"),
        out=option(Path, "keep the two run folders here"),
    )
