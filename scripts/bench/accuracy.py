"""How well the closed loop does on `sim`: the median over seeds, and the worst tenth.

Any other preset or scenario file may be named as a part.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hil
from scripts.bench.harness import at_least, main, option

BOTH = ["selfish", "cooperative"]
CALIBRATED = {"radio.auto_calibrate": True}
STOCK = {"radio.model": "pluto", "comm.capacity": 2} | dict.fromkeys(
    ("radar.tx", "radar.rx", "comm.tx", "comm.rx"), 1
)
STALLS = {"impairments.stalls_per_s": 0.1, "impairments.link_mb_s": 12, "burst.seconds": 30}
Row = dict[str, Any]


@dataclass(frozen=True)
class LoopCase:
    """A sweep to make. With `baseline`, `selfish` is run apart, under those overrides."""

    scenario: str
    overrides: dict[str, Any] = field(default_factory=dict)
    methods: list[str] = field(default_factory=BOTH.copy)
    baseline: dict[str, Any] | None = None


CASES = {
    "pluto-room": LoopCase("pluto-room"),
    "room-stalls": LoopCase("pluto-room", STALLS, ["cooperative"], baseline={}),
    "room-stock": LoopCase("pluto-room", STOCK),
    "room-II": LoopCase("pluto-room", {"scheme": 2}, ["selfish", "space-time"]),
    "paper-a": LoopCase("paper-a"),
    "paper-b": LoopCase("paper-b", methods=[*BOTH, "joint-swap"]),
    "paper-b-II": LoopCase("paper-b", {"scheme": 2}, [*BOTH, "space-time"]),
    "pluto-2x2": LoopCase("pluto-2x2", CALIBRATED),
    "pluto-1x1": LoopCase("pluto-1x1"),
    "fmcomms5": LoopCase("fmcomms5", CALIBRATED),
}


def show(name: str, values: Iterable[float | None], form: str, worst: str = "high") -> None:
    found = [value for value in values if value is not None]
    if found:
        tenth = np.quantile(found, 0.9 if worst == "high" else 0.1, method="nearest")
        span = f"{min(found):{form}} to {max(found):{form}}"
        print(f"  {name:44}{np.median(found):9{form}}{tenth:9{form}}   ({span})")


def db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def report(rows: list[Row], selfish: dict[int, Row]) -> None:
    pairs = [(row, selfish[row["seed"]]) for row in rows if row["seed"] in selfish]
    for figure in ("inr_db", "inr_floor_db", "inr_lock_db"):
        show(figure, (row[figure] for row in rows), ".1f")
    for figure in ("eip_all_pulses", "eip_measured"):
        show(f"{figure} over selfish's, dB", (db(a[figure] / b[figure]) for a, b in pairs), ".1f")
    off = (abs(db(row["eip_predicted"] / row["eip_measured"])) for row in rows)
    show("eip_measured from predicted, dB either way", off, ".1f")
    show("power over selfish's", (row["power"] / base["power"] for row, base in pairs), ".2f")
    rates = (100 * row["rate_measured"] / row["rate_predicted"] for row in rows)
    show("rate, % of that designed for", rates, ".1f", "low")
    show("rate_measured", (row["rate_measured"] for row in rows), ".3f", "low")
    for figure in (
        "share_of_pulses_set_aside",
        "share_of_blocks_used",
        "recovery_error",
        "recovery_error_nuclear",
        "lock_s",
        "relocks",
        "feedback_delay_s",
    ):
        show(figure, (row[figure] for row in rows), ".4f")
    errors = (min((abs(a - 30) for a in row["angles_deg"]), default=np.inf) for row in rows)
    show("angle error, degrees (inf: not found)", errors, ".2f")


def finished(case: LoopCase, out: Path | None, **options: Any) -> list[Row]:
    sweep = hil.sweep(
        case.scenario, overrides=case.overrides, methods=case.methods, out=out, **options
    )
    rows = sweep["rows"]
    for seed, reason in {r["seed"]: r["reason"] for r in rows if r["status"] != "ok"}.items():
        print(f" Seed {seed} did not finish, and is left out: {reason}")
    return [row for row in rows if row["status"] == "ok"]


def measure(
    name: str,
    seeds: int = 30,
    seed: int = 1000,
    workers: int | None = None,
    out: Path | None = None,
) -> None:
    print(f"{name}: median and worst tenth of {seeds} seeds (least to most)")
    case = CASES.get(name, LoopCase(name))
    swept = partial(finished, trials=seeds, seed=seed, workers=workers)
    rows = base = swept(case, out and out / Path(name).stem)
    if case.baseline is not None:
        alone = LoopCase(case.scenario, case.baseline, ["selfish"])
        base = swept(alone, out and out / f"{name}-selfish")
    selfish = {row["seed"]: row for row in base if row["method"] == "selfish"}
    for method in case.methods:
        print(f" {method}")
        report([row for row in rows if row["method"] == method], selfish)


if __name__ == "__main__":
    main(
        __doc__,
        {name: partial(measure, name) for name in CASES},
        other=lambda scenario: partial(measure, scenario),
        seeds=option(at_least(1), "how many"),
        seed=option(int, "from which they are drawn"),
        workers=option(at_least(1), "processes"),
        out=option(Path, "keep each case's sweep here, and resume it"),
    )
