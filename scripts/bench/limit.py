"""How well design.inr_limit_db holds, and what it costs the link, over whole walks or 30 s.

Each run begins at an instant of the walk that is drawn from its seed. A part may also be the path
of a room file, which takes the place of pluto-office's room.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from hil._jobs.run import run
from hil._scenario.load import load
from scripts.bench import harness
from scripts.bench.harness import at_least, option, summary, verdict

LIMIT_DB = -6.0
SETTINGS = {"design.inr_limit_db": LIMIT_DB, "radio.auto_calibrate": False, "record": False}


@dataclass(frozen=True)
class Goal:
    """For the medians: the most windows over the limit, the worst I/N, and the least share of C."""

    share_over: float
    worst_db: float
    rate: float


IN_TIME, IN_SPACE = Goal(0, LIMIT_DB, 0.82), Goal(0.02, -2, 0.55)
IN_A_ROOM = {"cooperative": IN_SPACE, "space-time": IN_TIME, "time-division": IN_TIME}


def measure(
    preset: str,
    keys: Mapping[str, object],
    goals: Mapping[str, Goal],
    seeds: int = 10,
    first_seed: int = 0,
    method: Sequence[str] = (),
    set: Sequence[str] = (),
) -> None:
    for name in method or goals:
        settings = {**SETTINGS, **keys, "scheme": 2 if name == "space-time" else 1}
        settings |= harness.assignments(set)
        rows = []
        for seed in range(first_seed, first_seed + seeds):
            scenario = load(preset, settings, seed=seed)
            found = run(scenario, [name], in_process=True).result.methods[name]
            rate = found.rate_measured / scenario.comm.capacity
            over, worst_db = found.share_over_limit or 0.0, found.inr_worst_db or 0.0
            rows.append((over, worst_db, rate, found.inr_db or 0.0))
            print(f"  seed {seed}: {over:.1%} over, worst {worst_db:.1f} dB, {rate:.0%} of C")
        overs, worsts, rates, means = zip(*rows, strict=True)
        goal = goals.get(name, IN_SPACE)
        met = median(overs) <= goal.share_over and median(worsts) <= goal.worst_db
        figures = (
            f"{Path(str(keys.get('room.file', preset))).stem}, {name}, medians (worst) of {seeds}: "
            f"{summary(overs, '.1%')} over, worst window {summary(worsts, '.1f')} dB, "
            f"mean {summary(means, '.1f')} dB, {summary(rates, '.0%', min)} of C"
        )
        print(verdict(met and median(rates) >= goal.rate, figures))


def walk(seconds: float, **more: object) -> dict[str, object]:
    return {"room.start_s": "drawn", "burst.seconds": seconds, **more}


def room_file(path: str) -> harness.Part:
    times_s = np.load(path)["times_s"].ravel()
    keys = walk(float(len(times_s) * (times_s[1] - times_s[0]))) | {"room.file": path}
    return partial(measure, "pluto-office", keys, IN_A_ROOM)


if __name__ == "__main__":
    drifting = {"burst.seconds": 30}
    fast = drifting | {"channels.coherence_time_s": 5}
    harness.main(
        __doc__,
        {
            "office": partial(measure, "pluto-office", walk(10), IN_A_ROOM),
            "room": partial(measure, "pluto-room", drifting, {"cooperative": IN_SPACE}),
            "fast": partial(measure, "pluto-room", fast, {"cooperative": Goal(0.05, 0, 0)}),
        },
        other=room_file,
        seeds=option(at_least(1), "runs for each row"),
        first_seed=option(at_least(0), "the first run's seed"),
        method={"action": "append", "help": "measure only this one"},
        set=harness.SET,
    )
