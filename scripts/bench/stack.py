"""What the radar of pluto-stack finds, and what the link beside it carries.

Each run lasts one round of the walks, from a drawn start, with Wi-Fi. Figures are medians, with
the worst in brackets. For a traced room: --set room.file=ROOM.npz.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from hil._jobs.run import run
from hil._loop.scoring import Score, Truth, score_stream
from hil._results import MethodResult, Outcome
from hil._scenario.load import load, parse_assignments
from hil._simulation.room import sampled_room
from scripts.bench.harness import (
    SET,
    at_least,
    hil,
    main,
    option,
    print_header,
    print_row,
    summary,
    verdict,
)

LEAST_RATE = {"cooperative": 0.65, "time-division": 0.82}
"""As shares of C."""


def scored(outcome: Outcome, method: str) -> Score:
    row, last = outcome.result.methods[method], outcome.details[method].moments[-1]
    truth = Truth(np.array(outcome.true_angles_deg), outcome.true_walks)
    listed = np.array(row.speeds_m_s), np.array(row.angles_deg)
    span_s = last.start_s, last.start_s + last.time_s
    return score_stream(outcome.scenario, truth, row.tracks or [], *listed, span_s)


def measure(settings: dict[str, Any], seeds: range, least_rates: dict[str, float]) -> None:
    people = sampled_room(load("pluto-stack", settings), {}).walks
    seconds = people[0].period_s if people else 2.0
    settings = {"burst.seconds": seconds, "room.start_s": "drawn", **settings}
    runs: defaultdict[str, list[tuple[MethodResult, Score]]] = defaultdict(list)
    for seed in seeds:
        scenario = load("pluto-stack", settings, seed=seed)
        outcome = run(scenario, list(least_rates), in_process=True)
        for method, row in outcome.result.methods.items():
            runs[method].append((row, scored(outcome, method)))
            print(
                f"seed {seed}, {method}: {len(row.tracks or [])} tracks, {row.false_targets} false,"
                f" worst I/N {row.inr_worst_db:.1f} dB, rate {row.rate_measured:.2f}"
            )
        print(*outcome.result.warnings, sep="\n")
    for method, found in runs.items():
        show(method, found, len(people), least_rates[method], scenario.comm.capacity)


def show(
    method: str, runs: list[tuple[MethodResult, Score]], people: int, rate: float, capacity: float
) -> None:
    def line(name: str, values: list[float], most: float | None = None, least: float = 0) -> None:
        if values:
            figure = summary(values, ".3g", min if most is None else max)
            met = median(values) >= least if most is None else median(values) <= most
            bound = f"at least {least:g}" if most is None else f"at most {most:.3g}"
            print_row(name, figure, verdict(met, bound))

    rows = [row for row, _ in runs]
    followed = [person for _, score in runs for person in score.targets]
    found = [person for person in followed if person.share]
    right = sum(len(row.tracks or []) == people and not row.false_targets for row in rows)
    print_header(method, "", "Measured", "Wanted")
    wanted = verdict(right >= (0.9 if people else 0.95) * len(rows), "nearly all")
    print_row("Runs with one track for each person", f"{right} of {len(rows)}", wanted)
    line("Share of a walk covered", [person.share for person in followed], least=0.85)
    line("Angle error, degrees", [median(abs(each.angle_errors_deg)) for each in found], 2)
    line("Speed error, m/s", [median(abs(each.speed_errors_m_s)) for each in found], 0.1)
    plain = [error for row in rows if (error := row.recovery_error_least_squares)]
    if method == "cooperative" and plain:
        print_row("Recovery error of least squares", summary(plain, ".3g"), "")
        errors = [error for row in rows if (error := row.recovery_error)]
        line("Recovery error", errors, min(0.2, median(plain) / 2))
    line("Worst I/N, dB", [row.inr_worst_db or 0 for row in rows], -2)
    line("Share of the time over -6 dB", [row.share_over_limit or 0 for row in rows], 0.02)
    line("Share of C", [row.rate_measured / capacity for row in rows], least=rate)
    print_row("Power", summary((row.power for row in rows), ".3g"), "")


def walks(seeds: int = 10, first: int = 1000, set: Sequence[str] = ()) -> None:
    measure(parse_assignments(list(set)), range(first, first + seeds), LEAST_RATE)


def dropouts(seeds: int = 10, first: int = 1000, set: Sequence[str] = ()) -> None:
    settings = {"impairments.dropouts_per_s": 0.1, **parse_assignments(list(set))}
    measure(settings, range(first, first + seeds), {"time-division": 0.6})


def one(seeds: int = 10, first: int = 1000) -> None:
    person = {"path_m": [[3.2, 3.9], [6.8, 5.0]], "speed_m_s": 1.1826}
    measure({"targets": [person]}, range(first, first + seeds), {"cooperative": 0})


def empty(seeds: int = 20, first: int = 1000) -> None:
    measure({"targets": []}, range(first, first + seeds), {"cooperative": 0})


def first_run() -> None:
    seconds = {}
    for preset in ("pluto-office", "pluto-stack"):
        began_s = time.monotonic()
        with hil("run", preset) as command:
            result = command.result()
            seconds[preset] = time.monotonic() - began_s
            mb = sum(path.stat().st_size for path in command.out.rglob("*")) / 1e6
        print(f"{preset}: {seconds[preset]:.0f} s, {mb:.0f} MB", *result["warnings"], sep="\n")
    ratio = seconds["pluto-stack"] / seconds["pluto-office"]
    print(verdict(ratio <= 2.5, f"{ratio:.2f} times as long, at most 2.5"))
    tracks = [len(row["tracks"]) for row in result["methods"].values()]
    print(verdict(set(tracks) == {2}, f"{tracks} tracks, two with each method"))
    print(verdict(mb <= 300, "at most 300 MB"))


if __name__ == "__main__":
    main(
        __doc__,
        {"walks": walks, "dropouts": dropouts, "one": one, "empty": empty, "first-run": first_run},
        default=["walks"],
        seeds=option(at_least(1), "runs for each row"),
        first=option(at_least(0), "the first seed"),
        set=SET,
    )
