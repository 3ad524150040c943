"""The power that each method needs for C at an I/N of -10 dB, in a still room and with a walker.

The channels are `pluto-office`'s, 0.7 s apart, which is as late as feedback comes. With the walker
a design knows only the mean of the earlier G2 and the scatter about it, and is scored on G2 as it
then is. H and G1 are known to every method.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import hil
import solver

ANTENNAS = (2, 3, 4, 6, 8)
METHODS = ((1, "cooperative"), (1, "time-division"), (2, "cooperative"), (2, "space-time"))
SYMBOLS, SAMPLING, CAPACITY, BUDGET = 32, 0.5, 4.0, 3200.0
INR_DB, SLACK_DB, TIMING_SYMBOLS = -10.0, 1.0, 0.02
EARLIER, SCORED = 8, 7


def channels(antennas: int) -> dict[str, Any]:
    keys: dict[str, Any] = dict.fromkeys(("radar.tx", "radar.rx", "comm.tx", "comm.rx"), antennas)
    keys |= {"radio.sync": "shared", "burst.pause_s": 0.6, "radar.power": 1000 * SYMBOLS / antennas}
    return hil.estimate("pluto-office", overrides=keys, backend="model", cycles=EARLIER + SCORED)


def point(room: dict[str, Any], scheme: int, method: str, walker: bool) -> tuple[float, float]:
    """The mean power over `selfish`'s, and the mean I/N, both in dB."""
    antennas, rows = room["G2"].shape[1], []
    for now in range(EARLIER, EARLIER + SCORED):
        rng, earlier = np.random.default_rng(now), room["G2"][now - EARLIER : now]
        mask = solver.random_mask(antennas, SYMBOLS if scheme == 1 else antennas, SAMPLING, rng)
        noise = room["radar_noise_var"][now] * mask.sum()
        true = solver.Problem(
            H=room["H"][now],
            G1=room["G1"][now],
            G2=room["G2"][now],
            S=solver.random_waveforms(antennas, SYMBOLS, rng),
            mask=mask,
            scheme=scheme,
            capacity=CAPACITY,
            power_budget=BUDGET,
            radar_power=1000 * SYMBOLS / antennas,
            jitter_var=room["jitter_var"][now],
            noise_var=room["noise_var"][now],
            timing_window=TIMING_SYMBOLS,
            eip_target=10 ** (INR_DB / 10) * noise,
        )
        scatter = earlier.var(axis=0, ddof=1).mean() * (1 + 1 / EARLIER)
        known = replace(true, G2=earlier.mean(axis=0), g2_error_var=scatter) if walker else true
        design = solver.solve(known, method)
        sent = {"covariances": design.covariances}
        if method == "space-time" and design.precoder is not None:
            sent = {"precoder": design.precoder}
        eip = solver.evaluate(true, mask=design.mask, **sent).eip
        rows.append((design.power / solver.solve(true, "selfish").power, eip / noise))
    power_db, inr_db = 10 * np.log10(np.mean(rows, axis=0) + 1e-30)
    return power_db, inr_db


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("turns.png"))
    out, rooms = parser.parse_args().out, [channels(antennas) for antennas in ANTENNAS]
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True, layout="constrained")
    for panel, title in zip(panels, ("Still room", "With a walker"), strict=True):
        for (scheme, method), marker in zip(METHODS, "osD^", strict=True):
            label, walker = f"{method}, Scheme {'I' * scheme}", panel is panels[1]
            power, inr = np.array([point(room, scheme, method, walker) for room in rooms]).T
            print(f"{title}, {label}: power {power.round(1)} dB, I/N {inr.round(1)} dB")
            (line,) = panel.plot(ANTENNAS, power, marker=marker, label=label)
            missed = inr > INR_DB + SLACK_DB
            colour, where = line.get_color(), np.array(ANTENNAS)[missed]
            panel.plot(where, power[missed], marker, color=colour, markerfacecolor="white")
            for x, y, reached in zip(where, power[missed], inr[missed], strict=True):
                place: Any = {"xytext": (4, 4), "textcoords": "offset points"}
                panel.annotate(f"{reached:+.0f}", (x, y), color=colour, fontsize=8, **place)
        panel.set(title=title, xlabel="Antennas in each array", xticks=ANTENNAS)
        panel.grid(alpha=0.3)
        panel.margins(y=0.1)
    panels[0].set_ylabel("Power over selfish (dB)")
    figure.suptitle(
        f"Carrying {CAPACITY:g} bits a symbol at an I/N of {INR_DB:g} dB. "
        "Open markers miss it, and give the I/N reached.",
        fontsize=10,
    )
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9
    )
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
