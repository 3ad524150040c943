"""How well the closed loop does, as medians over seeds, with every node in its own process."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np

import hil

BOTH = ["selfish", "cooperative"]
CASES: dict[str, tuple[str, dict[str, Any], list[str] | None]] = {
    "paper-a": ("paper-a", {}, BOTH),
    "paper-b": ("paper-b", {}, None),
    "paper-b-II": ("paper-b", {"scheme": 2}, BOTH),
    "pluto-2x2": ("pluto-2x2", {"radio.backend": "iio-sim"}, BOTH),
    "pluto-2x2-II": ("pluto-2x2", {"radio.backend": "iio-sim", "scheme": 2}, BOTH),
    "pluto-1x1": ("pluto-1x1", {"radio.backend": "iio-sim"}, BOTH),
    "fmcomms5": ("fmcomms5", {"radio.backend": "iio-sim"}, BOTH),
}


def one_run(case: str, seed: int) -> dict[str, Any]:
    """A case's name or a scenario file. Emulated arrays are calibrated first, at 0 degrees."""
    scenario, overrides, methods = CASES.get(case, (case, {}, BOTH))
    with tempfile.TemporaryDirectory() as folder:
        if "radio.backend" in overrides and case != "pluto-1x1":
            calibrate = ["calibrate", scenario, "--backend", "iio-sim", "--seed", str(seed)]
            command = [sys.executable, "-m", "hil", *calibrate, "--out", folder]
            subprocess.run(command, check=True, capture_output=True)
        overrides = overrides | {"radio.calibration": folder}
        return hil.run(scenario, overrides=overrides, methods=methods, seed=seed)


def show(name: str, values: Iterable[float], form: str) -> None:
    found = list(values)
    low, middle, high = (f(found) for f in (np.min, np.median, np.max))
    print(f"  {name:44}{middle:9{form}}   ({low:{form}} to {high:{form}})")


def db(ratio: float) -> float:
    return float(10 * np.log10(ratio)) if ratio else -np.inf


def report(results: list[dict[str, Any]]) -> None:
    for link in ("H", "G1", "G2"):
        show(f"{link} error, dB", (r["channel_nmse_db"][link] for r in results), ".1f")
    selfish = [r["methods"]["selfish"]["eip_measured"] for r in results]
    for method in results[0]["methods"]:
        rows = [r["methods"][method] for r in results]
        print(f" {method}")
        for figure in ("eip_measured", "eip_predicted", "eip_floor"):
            relative = (db(row[figure] / base) for row, base in zip(rows, selfish, strict=True))
            show(f"{figure} against selfish measured, dB", relative, ".2f")
        off = (abs(db(row["eip_predicted"] / row["eip_measured"])) for row in rows)
        show("measured against predicted, dB either way", off, ".2f")
        show("rate, % of C", (100 * r["rate_measured"] / r["rate_predicted"] for r in rows), ".1f")
        for figure in ("recovery_error", "recovery_error_nuclear", "timing_error_symbols"):
            show(figure, (row[figure] for row in rows), ".4f")
        show("blocks used", (row["blocks_used"] for row in rows), ".0f")
        show("share of blocks used, %", (100 * row["share_of_blocks_used"] for row in rows), ".2f")
        errors = (min((abs(a - 30) for a in row["angles_deg"]), default=np.inf) for row in rows)
        show("angle error, degrees (inf: not found)", errors, ".2f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="names, or scenario files")
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    for case in args.cases:
        print(f"{case}: median of {args.seeds} seeds (least to most)", flush=True)
        report([one_run(case, seed) for seed in range(args.seeds)])


if __name__ == "__main__":
    main()
