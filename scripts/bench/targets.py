"""How well the radar follows targets and people, and the weakest echo that it finds."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from hil._jobs.calibrate import calibrate
from hil._jobs.run import run
from hil._jobs.start import started
from hil._loop.journal import Journal
from hil._loop.testbed import draw_radar
from hil._loop.watcher import Watcher
from hil._modes.tracked.mode import TrackedMode
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._nodes.fusion import FusionCenter
from hil._records.inputs import Inputs
from hil._reports.drawing import style
from hil._scenario.load import load, parse_assignments
from hil._scenario.schema import PAPER_REFLECTION, Scenario
from hil._simulation.room import sampled_room
from hil._types import Complex, Mask, Real
from tests.hil.modes.tracked.targets.walks import Score, Walked, drawn_room, scores

METHODS = ["selfish", "noncooperative", "cooperative", "space-time"]
LINK_OFF = "link off"
YARDSTICK_M_S = 6.0
WITHIN_M_S = 0.1


def target(angle_deg: float, speed_m_s: float) -> dict[str, Any]:
    reflection = [PAPER_REFLECTION.real, PAPER_REFLECTION.imag]
    return {"angle_deg": angle_deg, "speed_m_s": speed_m_s, "reflection": reflection}


def show(name: str, values: list[float], form: str) -> None:
    if values:
        print(f"  {name:36} median {np.median(values):{form}}, most {max(values):{form}}")


def accuracy(scheme: int, seeds: int) -> None:
    """Two moving targets and a still one, after a calibration on a moving reflector."""
    speed_errors, angle_errors, still_errors, both, extra = [], [], [], 0, 0
    for seed in range(seeds):
        rng = np.random.default_rng([seed, scheme])
        # Every run has one end of the range of speeds, and one speed from within it.
        speeds = [(0.3, -0.3, 3.0, -3.0)[seed % 4], 0.0]
        while not speeds[1] or abs(speeds[1] - speeds[0]) < 2 * WITHIN_M_S:
            speeds[1] = float(rng.choice([-1, 1]) * rng.uniform(0.3, 3))
        angles = rng.uniform(-60, 60, 2).tolist()
        with tempfile.TemporaryDirectory() as folder:
            settings = {"scheme": scheme, "radio.calibration": folder}
            calibrate(load("pluto-room", settings, seed=seed), 0.0, None, Watcher(), moving=True)
            targets = [*map(target, angles, speeds), target(30.0, 0.0)]
            scenario = load("pluto-room", settings | {"targets": targets}, seed=seed)
            found = run(scenario, ["cooperative"], in_process=True).result.methods["cooperative"]
        seen = list(zip(found.speeds_m_s or [], found.angles_deg, strict=True))
        hits = 0
        for speed, angle in zip([*speeds, 0.0], [*angles, 30.0], strict=True):
            near = [pair for pair in seen if abs(pair[0] - speed) <= WITHIN_M_S]
            if not near:
                continue
            seen.remove(near[0])
            if speed:
                hits += 1
                speed_errors.append(abs(near[0][0] - speed))
                angle_errors.append(abs(near[0][1] - angle))
            else:
                still_errors.append(abs(near[0][1] - angle))
        both, extra = both + (hits == 2), extra + bool(seen)
    print(f"Scheme {scheme}, cooperative, {seeds} seeds")
    print(f"  both moving targets found in {both}, the still one in {len(still_errors)}")
    print(f"  runs with a target that is not there: {extra}")
    show("speed error, m/s", speed_errors, ".4f")
    show("angle error when moving, degrees", angle_errors, ".2f")
    show("angle error when still, degrees", still_errors, ".2f")


@dataclass
class Forwarded:
    """All that the fusion center was given in one burst."""

    scenario: Scenario
    mask: Mask
    S: Complex
    pieces: list[Pulses] = field(default_factory=list)
    cpu_s: float = 0.0

    def speeds(self, added: Complex | float = 0.0) -> Real:
        """What is found with no background, in the burst's samples plus `added`."""
        fusion = TrackedFusion(FusionCenter())
        fusion.follow(self.scenario, self.mask, self.S, None, None, 0.0)
        fusion.take(Pulses((self.values() + added).astype(np.complex64), self.clean()))
        return fusion.targets().speeds_m_s

    def values(self) -> Complex:
        return np.concatenate([piece.values for piece in self.pieces])

    def clean(self) -> Mask:
        assert not any(piece.gap for piece in self.pieces[1:]), "the preset has no dropouts"
        return np.concatenate([piece.clean for piece in self.pieces])

    def tone(self, speed_m_s: float) -> Complex:
        frequency = speed_m_s / EchoModel(self.scenario, self.mask, self.S).m_s_per_cycle
        tone: Complex = np.exp(2j * np.pi * frequency * np.arange(len(self.clean())))
        return tone

    def yardstick(self) -> tuple[Complex, Complex]:
        """The real target's kept entries and its whole echo, fitted beside a drifting room."""
        clean = self.clean()
        slow = np.vander(np.linspace(-1, 1, len(clean)), 3, increasing=True)
        echo = slow * self.tone(YARDSTICK_M_S)[:, None]
        terms = np.linalg.lstsq(np.hstack([echo, slow])[clean], self.values()[clean])[0]
        return terms[0], echo @ terms[:3]

    def weakest_db(self, rng: np.random.Generator, draws: int) -> list[float]:
        """The least level that is found, to 0.5 dB, of echoes in the real target's place."""
        (entries, real), levels = self.yardstick(), []
        for _ in range(draws):
            speed = rng.choice([-1, 1]) * rng.uniform(0.3, 3)
            echo = np.outer(self.tone(speed), entries * np.exp(2j * np.pi * rng.random()))
            low, high = -80.0, -16.0
            while high - low > 0.5:
                middle = (low + high) / 2
                errors = np.abs(self.speeds(echo * 10 ** (middle / 20) - real) - speed)
                low, high = (low, middle) if (errors <= WITHIN_M_S).any() else (middle, high)
            levels.append(high if high < -16 else np.inf)
        return levels


@contextmanager
def recorded() -> Iterator[list[Forwarded]]:
    """Listen in on the fusion center of an in-process run."""
    bursts: list[Forwarded] = []
    follow, take = TrackedFusion.follow, TrackedFusion.take

    def begin(node: TrackedFusion, *args: Any) -> None:
        bursts.append(Forwarded(*args[:3]))
        follow(node, *args)

    def keep(node: TrackedFusion, pulses: Pulses) -> Any:
        bursts[-1].pieces.append(pulses)
        began = time.process_time()
        detections = take(node, pulses)
        bursts[-1].cpu_s += time.process_time() - began
        return detections

    begin.__name__, keep.__name__ = "follow", "take"
    with mock.patch.multiple(TrackedFusion, follow=begin, take=keep):
        yield bursts


def link_off(scenario: Scenario) -> Forwarded:
    """The radar alone, at the same gains, through the mask that every design starts from."""
    draw = draw_radar(scenario)
    with started(Inputs.read(scenario), Journal(), Watcher(), True) as parts:
        assert isinstance(parts.mode, TrackedMode)
        parts.steps.prepare(draw.S)
        pieces = [
            Pulses(piece.values[:, draw.mask.ravel()], piece.clean, piece.gap)
            for piece in parts.mode.watch(scenario.burst.seconds)
        ]
    return Forwarded(scenario, draw.mask, draw.S, pieces)


@dataclass(frozen=True)
class Trial:
    """One seed's room. The false counts are of bursts, with a background and without."""

    levels_db: dict[str, list[float]]
    false_with: int
    false_without: int
    cpu_s: list[float]


def trial(scheme: int, seed: int, draws: int) -> Trial:
    """One fast target is in the room. Anything else that is reported is false."""

    def false(speeds: Any) -> bool:
        return bool(np.any(np.abs(np.array(speeds) - YARDSTICK_M_S) > WITHIN_M_S))

    angle_deg = np.random.default_rng(seed).uniform(-60, 60)
    settings = {"scheme": scheme, "targets": [target(angle_deg, YARDSTICK_M_S)]}
    scenario = load("pluto-room", settings, seed=seed)
    with recorded() as bursts:
        result = run(scenario, METHODS, in_process=True).result
    named = zip([*METHODS, LINK_OFF], [*bursts, link_off(scenario)], strict=True)
    return Trial(
        {name: burst.weakest_db(np.random.default_rng([seed, 1]), draws) for name, burst in named},
        sum(false(found.speeds_m_s) for found in result.methods.values()),
        sum(false(burst.speeds()) for burst in bursts),
        [burst.cpu_s / scenario.burst.seconds for burst in bursts],
    )


def sharing(scheme: int, trials: list[Trial]) -> dict[str, list[float]]:
    print(f"Scheme {scheme}, {len(trials)} seeds, {len(trials) * len(METHODS)} bursts")
    print(f"  with a false target, with the background: {sum(t.false_with for t in trials)}")
    print(f"  and without: {sum(t.false_without for t in trials)}")
    show("fusion's CPU for a second of air, s", [s for t in trials for s in t.cpu_s], ".3f")
    levels = {name: [x for t in trials for x in t.levels_db[name]] for name in trials[0].levels_db}
    for name, found in levels.items():
        print(f"  {name:16} 9 in 10 at {nine_in_ten(found):.1f} dB, half at {np.median(found):.1f}")
    return levels


def nine_in_ten(levels: list[float]) -> float:
    return float(np.quantile(levels, 0.9, method="inverted_cdf"))


@style.paper()
def draw(levels: dict[int, dict[str, list[float]]], stem: Path) -> None:
    size = style.PAGE_IN, 3.2
    figure, panels = style.figure(1, len(levels), size, share_x=True, share_y=True)
    every = np.concatenate([found for each in levels.values() for found in each.values()])
    grid = np.arange(every.min() - 2, every[np.isfinite(every)].max() + 2, 0.25)
    for axes, (scheme, by_method) in zip(panels, levels.items(), strict=True):
        axes.axhline(90, color=style.GUIDE, linewidth=0.6, linestyle=":")
        for name, found in by_method.items():
            look = style.line(name)
            if name == LINK_OFF:
                look = {"color": style.GUIDE, "marker": "x", "linestyle": "--"}
            needed = nine_in_ten(found)
            share = 100 * np.mean(np.array(found)[:, None] <= grid, axis=0)
            look["label"] = f"{name}: {needed:.1f} dB"
            axes.plot(grid, share, color=look["color"], linestyle=look.get("linestyle", "-"))
            axes.plot(needed, 90, **look)
        axes.set(title=f"Scheme {'I' * scheme}", xlabel="Echo against the preset's target (dB)")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    panels[0].set_ylabel("Echoes found (%)")
    style.save(figure, stem, ("png",))


def summed_up(found: list[tuple[int, list[Score]]], cpu_s: list[float]) -> None:
    """`found` has each run's number of tracks, and a score for each person."""
    print(f"  one track for each person in {sum(n == len(s) for n, s in found)} of {len(found)}")
    if every := [score for _, each in found for score in each]:
        print(f"  people covered to 90%, 0.1 m/s, 4°: {sum(s.good for s in every)} of {len(every)}")
    show("share of the walk not covered", [1 - s.coverage for s in every], ".3f")
    show("median speed error, m/s", [s.speed_m_s for s in every], ".3f")
    show("median angle error, degrees", [s.angle_deg for s in every], ".1f")
    show("fusion's CPU for a second of air, s", cpu_s, ".3f")


def walks(settings: dict[str, Any], method: str, seeds: range) -> None:
    """Whole runs of pluto-office, each over one round of the walk, or 2 s if nobody walks."""
    people = sampled_room(load("pluto-office", settings), {}).walks
    seconds = people[0].period_s if people else 2.0
    found, cpu_s, rows = [], [], []
    for seed in seeds:
        scenario = load("pluto-office", settings | {"burst.seconds": seconds}, seed=seed)
        with recorded() as bursts:
            outcome = run(scenario, [method], in_process=True)
        row, start_s = outcome.result.methods[method], outcome.details[method].moments[0].start_s
        found.append((len(row.tracks), scores(row.tracks, people, start_s, seconds)))
        cpu_s.append(bursts[0].cpu_s / seconds)
        doubts = [text for text in outcome.result.warnings if text.startswith(("Fusion", "The an"))]
        print(f"  seed {seed}: {len(row.speeds_m_s)} listed", *doubts, flush=True)
        rows.append(row)
    summed_up(found, cpu_s)
    show("I/N, dB", [row.inr_db for row in rows], ".1f")
    over = [10 * np.log10(row.eip_all_pulses / row.eip_predicted) for row in rows]
    show("EIP over predicted, dB", over, ".1f")
    show("rate, % of C", [100 * row.rate_measured / scenario.comm.capacity for row in rows], ".1f")
    show("power", [row.power for row in rows], ".2f")
    show("relocks", [row.relocks for row in rows], ".0f")


def rooms(scheme: int, people: int, seeds: range) -> None:
    """A new room for each seed, with kept samples made straight from its D."""
    found, cpu_s = [], []
    for seed in seeds:
        room = Walked(
            (drawn_room(seed, people) if people else {"targets": []}) | {"scheme": scheme},
            seed,
            seconds=14,
        )
        began = time.process_time()
        tracks = room.followed().tracks
        cpu_s.append((time.process_time() - began) / room.seconds)
        found.append((len(tracks), room.scores(tracks)))
    summed_up(found, cpu_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "sharing", "walks", "rooms"])
    parser.add_argument("--schemes", type=int, nargs="+", choices=[1, 2], default=[1, 2])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--draws", type=int, default=4, help="echoes added to each burst")
    parser.add_argument("--figure", type=Path, help="where sharing draws its figure, as a .png")
    parser.add_argument("--first", type=int, default=1000, help="seed, for walks and rooms")
    parser.add_argument("--people", type=int, default=1, help="in each of the rooms")
    parser.add_argument("--method", default="selfish", help="for walks")
    parser.add_argument("--set", action="append", help="KEY=VALUE, for walks")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    if args.part in ("walks", "rooms"):
        for scheme in args.schemes:
            print(f"Scheme {scheme}")
            if args.part == "walks":
                walks({**parse_assignments(args.set), "scheme": scheme}, args.method, seeds)
            else:
                rooms(scheme, args.people, seeds)
        return
    if args.part == "accuracy":
        for scheme in args.schemes:
            accuracy(scheme, args.seeds)
        return
    levels = {
        scheme: sharing(scheme, [trial(scheme, seed, args.draws) for seed in range(args.seeds)])
        for scheme in args.schemes
    }
    if args.figure:
        draw(levels, args.figure.with_suffix(""))


if __name__ == "__main__":
    main()
