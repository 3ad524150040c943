"""How well the radar follows targets and people, and whether its figures of detection hold.

python -m scripts.bench.targets walks --preset pluto-stack --method cooperative
"""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

from hil._jobs.calibrate import calibrate
from hil._jobs.run import run
from hil._loop.scoring import Score, Truth, score_stream
from hil._loop.watcher import Watcher
from hil._modes.tracked.targets.movers import Movers
from hil._results import MethodResult
from hil._scenario.load import load, parse_assignments
from hil._scenario.schema import PAPER_REFLECTION
from hil._simulation.room import sampled_room
from scripts.bench.harness import SET, at_least, main, option, print_header, print_row, summary
from tests.hil.modes.tracked.targets.walks import STACK, Walked, drawn_abreast, drawn_room

_NOMINAL = [PAPER_REFLECTION.real, PAPER_REFLECTION.imag]


def one_run(preset: str, settings: dict[str, Any], seed: int, method: str) -> MethodResult:
    scenario = load(preset, settings, seed=seed)
    return run(scenario, [method], in_process=True).result.methods[method]


def steady(seeds: int = 2, first: int = 0) -> None:
    """Two moving targets and a still one, after a calibration on a moving reflector."""
    rows = []
    for scheme in (1, 2):
        for seed in range(first, first + seeds):
            rng = np.random.default_rng([seed, scheme])
            speeds = [*(rng.uniform(0.3, 3, 2) * [-1, 1]).tolist(), 0.0]
            angles = [*rng.uniform(-60, 60, 2).tolist(), 30.0]
            targets = [
                {"angle_deg": angle, "speed_m_s": speed, "reflection": _NOMINAL}
                for angle, speed in zip(angles, speeds, strict=True)
            ]
            with tempfile.TemporaryDirectory() as folder:
                settings: dict[str, Any] = {"scheme": scheme, "radio.calibration": folder}
                scenario = load("pluto-room", settings, seed=seed)
                calibrate(scenario, 0.0, None, Watcher(), moving=True)
                settings["targets"] = targets
                rows.append(one_run("pluto-room", settings, seed, "cooperative"))
    print("share detected", summary((row.share_detected or 0 for row in rows), ".2f", min))
    print("false targets", sum(row.false_targets or 0 for row in rows))
    print("rms angle error, degrees", summary((row.angle_rmse_deg or 90 for row in rows), ".2f"))


def sensitivity(seeds: int = 2, first: int = 1000, set: Sequence[str] = ()) -> None:
    """Each method's stated loss, against the cross-section at which half of its targets are found.

    Twelve steady targets cross the medium at once, at their own speeds and at bearings within 60°.
    """
    methods, levels_db = ["link-off", "selfish", "cooperative", "space-time"], range(-60, -29, 5)
    shares, losses = np.zeros((2, len(methods), len(levels_db), seeds))
    for column, seed in enumerate(range(first, first + seeds)):
        for row, level_db in enumerate(levels_db):
            angles = np.random.default_rng([seed, row]).permutation(np.linspace(-55, 55, 12))
            targets = [
                {"angle_deg": angle, "speed_m_s": 3 * k - 16.0, "rcs_m2": 10 ** (level_db / 10)}
                for k, angle in enumerate(angles.tolist())
            ]
            settings = {"targets": targets, "burst.seconds": 0.5, **parse_assignments(list(set))}
            result = run(load("pluto-office", settings, seed=seed), methods, in_process=True).result
            for k, found in enumerate(result.methods.values()):
                shares[k, row, column] = found.share_detected
                losses[k, row, column] = found.sensitivity_loss_db
    print_header("Sensitivity, dB", "Method", "Shares found", "Half found", "Shift", "Stated loss")
    # The area over a curve that rises from 0 to 1 is the mean level at which a target is found.
    halves_db = levels_db[-1] + levels_db.step * (0.5 - shares.mean(axis=2).sum(axis=1))
    for method, share, half_db, loss in zip(methods, shares, halves_db, losses, strict=True):
        figures = half_db, half_db - halves_db[0], loss.mean()
        print_row(method, share.mean(axis=1).round(2), *(f"{each:.1f}" for each in figures))


@contextmanager
def fusion_cpu() -> Iterator[list[float]]:
    """The CPU time of each step of following, in this process."""
    take, seconds = Movers.take, []

    def timed(*args: Any) -> None:
        began = time.thread_time()
        take(*args)
        seconds.append(time.thread_time() - began)

    with mock.patch.object(Movers, "take", timed):
        yield seconds


def show(runs: list[tuple[int, Score]], errors: list[Sequence[float]], cpu_s: list[float]) -> None:
    """`runs` has each one's number of tracks, and its score."""
    right = sum(count == len(score.targets) and not score.false_targets for count, score in runs)
    print(f"one track for each person, and nothing false, in {right} of {len(runs)}")
    people = [person for _, score in runs for person in score.targets]
    print("share of a walk covered", summary((person.share for person in people), ".2f", min))
    found = [person for person in people if person.share]
    angles = (float(np.median(np.abs(person.angle_errors_deg))) for person in found)
    speeds = (float(np.median(np.abs(person.speed_errors_m_s))) for person in found)
    print("median error:", summary(angles, ".1f"), "degrees,", summary(speeds, ".3f"), "m/s")
    for k, name in enumerate(("completion", "least squares")):
        print(f"recovery error of {name}", summary((pair[k] for pair in errors), ".2f"))
    print("fusion's CPU for a second of air, s", summary(cpu_s, ".2f"))


def walks(
    seeds: int = 10,
    first: int = 1000,
    preset: str = "pluto-office",
    method: str = "selfish",
    set: Sequence[str] = (),
) -> None:
    """Whole runs, each over one round of the walks, or 2 s if nobody walks."""
    settings = parse_assignments(list(set))
    people = sampled_room(load(preset, settings), {}).walks
    settings = {"burst.seconds": people[0].period_s if people else 2.0, **settings}
    runs, rows, cpu_s = [], [], []
    for seed in range(first, first + seeds):
        scenario = load(preset, settings, seed=seed)
        with fusion_cpu() as seconds:
            outcome = run(scenario, [method], in_process=True)
        row, last = outcome.result.methods[method], outcome.details[method].moments[-1]
        truth = Truth(np.array(outcome.true_angles_deg), outcome.true_walks)
        tracks, span_s = row.tracks or [], (last.start_s, last.start_s + last.time_s)
        listed = np.array(row.speeds_m_s), np.array(row.angles_deg)
        runs.append((len(tracks), score_stream(scenario, truth, tracks, *listed, span_s)))
        rows.append(row)
        cpu_s.append(sum(seconds) / last.time_s)
        doubts = [text for text in outcome.result.warnings if text.startswith("Fusion")]
        print(f"seed {seed}: {len(tracks)} tracks, {row.false_targets} false", *doubts)
    pairs = ((row.recovery_error, row.recovery_error_least_squares) for row in rows)
    show(runs, [(ours, theirs) for ours, theirs in pairs if ours and theirs], cpu_s)
    over = (
        10 * np.log10((row.eip_all_pulses or 0) / (row.eip_predicted or np.nan)) for row in rows
    )
    print("I/N, dB", summary((row.inr_db or 0 for row in rows), ".1f"))
    print("EIP over predicted, dB", summary(over, ".1f"))
    rates = (100 * row.rate_measured / scenario.comm.capacity for row in rows)
    print("rate, % of C", summary(rates, ".1f", min))
    print("power", summary((row.power for row in rows), ".2f"))


def rooms(seeds: int = 10, first: int = 1000, people: str = "1", rig: str = "2x2") -> None:
    """A new room for each seed, with kept samples made straight from its D."""
    runs, errors, cpu_s = [], [], []
    for seed in range(first, first + seeds):
        settings = {"targets": []} if people == "0" else drawn_room(seed, 1 + (people != "1"))
        settings = drawn_abreast(seed) if people == "abreast" else settings
        if rig == "2x2":
            room = Walked(settings, seed, seconds=14)
        else:
            room = Walked(STACK | settings, seed, seconds=10, error_deg=3, turns=rig == "turns")
        with fusion_cpu() as seconds:
            found = room.followed()
        runs.append((len(found.tracks), room.score(found)))
        errors += [room.recovery] if room.recovery else []
        cpu_s.append(sum(seconds) / room.seconds)
    show(runs, errors, cpu_s)


if __name__ == "__main__":
    main(
        __doc__,
        {"steady": steady, "sensitivity": sensitivity, "walks": walks, "rooms": rooms},
        seeds=option(at_least(1), "how many"),
        first=option(at_least(0), "the first seed"),
        preset=option(str, "for walks"),
        method=option(str, "for walks"),
        people=option(str, "in each of the rooms", choices=["0", "1", "2", "abreast"]),
        rig=option(str, "turns is 8x8 with whole symbols kept", choices=["2x2", "8x8", "turns"]),
        set=SET,
    )
