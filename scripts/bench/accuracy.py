"""How well the closed loop does on `sim`: the median over seeds, and the worst tenth."""

import argparse
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import hil

BOTH = ["selfish", "cooperative"]
CALIBRATED = {"radio.auto_calibrate": True}
STOCK = {"radio.model": "pluto", "comm.capacity": 2} | dict.fromkeys(
    ("radar.tx", "radar.rx", "comm.tx", "comm.rx"), 1
)
STALLS = {"impairments.stalls_per_s": 0.1, "impairments.link_mb_s": 12, "burst.seconds": 30}
Row = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A long burst has a `baseline` of its own, a short one of `selfish` with these overrides."""

    scenario: str
    overrides: dict[str, Any] = field(default_factory=dict)
    methods: list[str] = field(default_factory=BOTH.copy)
    baseline: dict[str, Any] | None = None


CASES = {
    "pluto-room": Case("pluto-room"),
    "room-stalls": Case("pluto-room", STALLS, ["cooperative"], baseline={}),
    "room-stock": Case("pluto-room", STOCK),
    "room-II": Case("pluto-room", {"scheme": 2}, ["selfish", "space-time"]),
    "paper-a": Case("paper-a"),
    "paper-b": Case("paper-b", methods=[*BOTH, "joint-swap"]),
    "paper-b-II": Case("paper-b", {"scheme": 2}, [*BOTH, "space-time"]),
    "pluto-2x2": Case("pluto-2x2", CALIBRATED),
    "pluto-1x1": Case("pluto-1x1"),
    "fmcomms5": Case("fmcomms5", CALIBRATED),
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


def finished(name: str, case: Case, args: argparse.Namespace) -> list[Row]:
    rows = hil.sweep(
        case.scenario,
        overrides=case.overrides,
        methods=case.methods,
        trials=args.seeds,
        seed=args.seed,
        workers=args.workers,
        out=args.out and args.out / name,
    )["rows"]
    for seed, reason in {r["seed"]: r["reason"] for r in rows if r["status"] != "ok"}.items():
        print(f" Seed {seed} did not finish, and is left out: {reason}")
    return [row for row in rows if row["status"] == "ok"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="names, or scenario files")
    parser.add_argument("--seeds", type=int, default=30, help="how many")
    parser.add_argument("--seed", type=int, default=1000, help="from which they are drawn")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="keep each case's sweep here, and resume it")
    args = parser.parse_args()
    for name in args.cases:
        print(f"{name}: median and worst tenth of {args.seeds} seeds (least to most)", flush=True)
        case = CASES.get(name, Case(name))
        rows = base = finished(Path(name).stem, case, args)
        if case.baseline is not None:
            base = finished(
                f"{name}-selfish", Case(case.scenario, case.baseline, ["selfish"]), args
            )
        for method in case.methods:
            print(f" {method}")
            selfish = {row["seed"]: row for row in base if row["method"] == "selfish"}
            report([row for row in rows if row["method"] == method], selfish)


if __name__ == "__main__":
    main()
