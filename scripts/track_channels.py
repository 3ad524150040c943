"""Sound again and again, plot how the channels drift, and estimate their coherence time."""

import argparse
import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import hil

Array = NDArray[Any]


def correlation(series: Array, lag: int) -> float:
    """The mean likeness of soundings `lag` apart. Each sounding has a phase of its own."""
    flat = series.reshape(len(series), -1)
    flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    return float(np.abs((flat[: len(flat) - lag].conj() * flat[lag:]).sum(axis=1)).mean())


def coherence_time_s(ages_s: Array, likeness: Array, entries: int, noise: float) -> float:
    """When a Gaussian decay through the measured one would reach 0.5. Infinite if none shows.

    The curve is read where it passes 0.9: further down, small matrices resemble each other by
    chance. Taking out a common gain hides one of the `entries` directions of change.
    """
    at = int(np.argmax(likeness < 0.9)) or len(likeness) - 1
    decay = -np.log(likeness[at]) - noise
    if decay <= 2 * noise + 1e-12 or entries == 1:
        return float("inf")
    return float(ages_s[at] * np.sqrt(np.log(2) * (1 - 1 / entries) / decay))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="pluto-2x2")
    parser.add_argument("--soundings", type=int, default=30)
    parser.add_argument("--pause", type=float, default=4.0, help="seconds between soundings")
    parser.add_argument("--backend")
    parser.add_argument("--out", default="drift.png")
    args = parser.parse_args()
    if args.soundings < 4:
        parser.error("--soundings must be at least 4")
    try:
        unaided = {"radio.background": False, "radio.auto_calibrate": False}  # Nobody is asked.
        with hil.Lab(args.scenario, overrides=unaided, backend=args.backend) as lab:
            soundings = [lab.sound()]
            while len(soundings) < args.soundings:
                lab.wait(args.pause)
                soundings.append(lab.sound())
    except (ValueError, hil.NodeFailure) as error:
        parser.exit(2 if isinstance(error, ValueError) else 4, f"{error}\n")
    for text in lab.warnings:
        if "calibrat" not in text:  # Only angles need that.
            print(f"Warning: {text}", file=sys.stderr)

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    drift, decay = figure.subplots(1, 2)
    found = {name: np.array([each[name] for each in soundings]) for name in soundings[0]}
    times_s, lags = found["time_s"] - found["time_s"][0], range(args.soundings // 2 + 1)
    for link, marker, colour in (("H", "o", "#0072B2"), ("G1", "s", "#E69F00"), ("G2", "^", "k")):
        series = found[link]
        moved = np.array([2 - 2 * correlation(series[[0, k]], 1) for k in range(1, len(series))])
        likeness = np.array([correlation(series, lag) for lag in lags])
        noise = found[f"{link.lower()}_error_var"].mean() / np.mean(np.abs(series) ** 2)
        time_s = coherence_time_s(times_s, likeness, series[0].size, noise)
        label = f"{link}: coherence time " + (f"{time_s:.3g} s" if time_s < np.inf else "not seen")
        print(label)
        style = {"marker": marker, "color": colour, "markersize": 4}
        drift.plot(times_s[1:], 10 * np.log10(np.maximum(moved, 1e-10)), **style)
        decay.plot(times_s[: len(lags)], likeness, label=label, **style)
    drift.set(xlabel="Time (s)", ylabel="Change since the first sounding (dB)")
    decay.set(xlabel="Age (s)", ylabel="Correlation")
    decay.legend()
    try:
        figure.savefig(args.out, dpi=150)
    except (OSError, ValueError) as error:
        parser.exit(2, f"{args.out}: {error}\n")
    print(f"Wrote {args.out}")


if __name__ == "__main__":
    main()
