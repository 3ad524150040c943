"""How well the closed loop does, as medians over seeds, with every node in its own process."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import hil
import solver

BOTH, WHOLE = ["selfish", "cooperative"], ["selfish", "space-time"]
EMULATED = {"radio.backend": "iio-sim"}
STOCK = {"radio.model": "pluto", "comm.capacity": 2} | dict.fromkeys(
    ("radar.tx", "radar.rx", "comm.tx", "comm.rx"), 1
)


@dataclass(frozen=True)
class Case:
    """With `calibrate`, the options of a calibration at 0 degrees that is made first."""

    scenario: str
    overrides: dict[str, Any] = field(default_factory=dict)
    methods: list[str] = field(default_factory=BOTH.copy)
    calibrate: list[str] | None = None
    send_bytes: int | None = None


CASES = {
    "pluto-room": Case("pluto-room", EMULATED, calibrate=["--moving"]),
    "room-quiet": Case("pluto-room", EMULATED | {"impairments.wifi_duty": 0}),
    "room-file": Case("pluto-room", EMULATED, send_bytes=200_000),
    "room-stock": Case("pluto-room", EMULATED | STOCK),
    "room-II": Case("pluto-room", EMULATED | {"scheme": 2}, WHOLE),
    "room-II-3s": Case(
        "pluto-room", EMULATED | {"scheme": 2, "channels.coherence_time_s": 3}, WHOLE
    ),
    "paper-a": Case("paper-a"),
    "paper-b": Case("paper-b", methods=[*BOTH, "joint-swap"]),
    "paper-b-II": Case("paper-b", {"scheme": 2}, [*BOTH, "space-time"]),
    "pluto-2x2": Case("pluto-2x2", EMULATED, calibrate=[]),
    "pluto-2x2-II": Case("pluto-2x2", EMULATED | {"scheme": 2}, calibrate=[]),
    "pluto-1x1": Case("pluto-1x1", EMULATED),
    "fmcomms5": Case("fmcomms5", EMULATED, calibrate=[]),
}


def one_run(case: Case, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        if case.calibrate is not None:
            calibrate = ["calibrate", case.scenario, "--backend", "iio-sim", "--seed", str(seed)]
            command = [sys.executable, "-m", "hil", *calibrate, *case.calibrate, "--out", folder]
            subprocess.run(command, check=True, capture_output=True)
        file = None
        if case.send_bytes is not None:
            file = Path(folder, "file.bin")
            file.write_bytes(np.random.default_rng(seed).bytes(case.send_bytes))
        overrides = case.overrides | {"radio.calibration": folder}
        return hil.run(
            case.scenario, overrides=overrides, methods=case.methods, seed=seed, send=file
        )


def show(name: str, values: Iterable[float | None], form: str) -> None:
    found = [value for value in values if value is not None]
    if not found:
        return
    low, middle, high = (f(found) for f in (np.min, np.median, np.max))
    print(f"  {name:52}{middle:9{form}}   ({low:{form}} to {high:{form}})")


def db(ratio: float) -> float:
    return float(10 * np.log10(ratio)) if ratio else -np.inf


def report(results: list[dict[str, Any]]) -> None:
    for link in ("H", "G1", "G2"):
        show(f"{link} error, dB", (r["channel_nmse_db"][link] for r in results), ".1f")
    selfish = [r["methods"]["selfish"] for r in results]
    for method in results[0]["methods"]:
        rows = [r["methods"][method] for r in results]
        pairs = list(zip(rows, selfish, strict=True))
        print(f" {method}")
        for figure in ("eip_all_pulses", "eip_all_pulses_floor"):
            relative = (db(row[figure] / base["eip_all_pulses"]) for row, base in pairs)
            show(f"{figure} against selfish's, dB", relative, ".2f")
        for figure in ("eip_measured", "eip_floor"):
            relative = (db(row[figure] / base["eip_measured"]) for row, base in pairs)
            show(f"{figure} (selected) against selfish's, dB", relative, ".2f")
        off = (abs(db(row["eip_predicted"] / row["eip_measured"])) for row in rows)
        show("eip_measured against predicted, dB either way", off, ".2f")
        show("power over selfish's", (row["power"] / base["power"] for row, base in pairs), ".2f")
        show("rate, % of C", (100 * r["rate_measured"] / r["rate_predicted"] for r in rows), ".1f")
        for figure in (
            "share_of_pulses_set_aside",
            "share_of_blocks_used",
            "recovery_error",
            "recovery_error_nuclear",
            "timing_error_symbols",
            "lock_s",
            "share_of_words_in_error",
        ):
            show(figure, (row[figure] for row in rows), ".4f")
        for figure in ("blocks_used", "relocks", "goodput_bits_s"):
            show(figure, (row[figure] for row in rows), ".0f")
        errors = (min((abs(a - 30) for a in row["angles_deg"]), default=np.inf) for row in rows)
        show("angle error, degrees (inf: not found)", errors, ".2f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="names, or scenario files")
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    for case in args.cases:
        print(f"{case}: median of {args.seeds} seeds (least to most)", flush=True)
        results = []
        for seed in range(args.seeds):
            try:
                results.append(one_run(CASES.get(case, Case(case)), seed))
            except (solver.Infeasible, hil.NodeFailure) as error:
                print(f" Seed {seed} did not finish, and is left out: {error}")
        if results:
            report(results)


if __name__ == "__main__":
    main()
