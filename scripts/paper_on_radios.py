"""The paper's first figure from ten simulated Plutos: EIP and recovery error against p.

The rig is `pluto-paper`'s, in its room with nobody in it and one reflector at 30 degrees. Each
design seeks the least EIP, as in the paper. The `model` backend gives the same room at symbol
level, with known channels.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import hil
import solver

METHODS = {
    "selfish": ("#000000", "o"),
    "noncooperative": ("#E69F00", "s"),
    "cooperative": ("#0072B2", "^"),
    "joint": ("#009E73", "D"),
}
PANELS = {
    "eip_measured": "Measured EIP",
    "recovery_error_nuclear": "Recovery error, nuclear norm",
    "recovery_error": "Recovery error, whitened low-rank fit",
}
FIGURES = (*PANELS, "eip_floor", "inr_db", "rate_measured", "power")
STILL: dict[str, Any] = {
    "targets": [{"angle_deg": 30, "rcs_m2": 0.3}],
    "design.inr_db": -60,
    "radio.auto_calibrate": False,
    "burst.seconds": 0.5,
    "network.timeout_s": 60,
}


def measured(backend: str, seed: int, samplings: list[float]) -> list[list[list[float]]]:
    """The `FIGURES` for each p and method."""
    table = []
    with hil.Lab("pluto-paper", backend=backend, seed=seed, overrides=STILL) as lab:
        for sampling in samplings:
            lab.set({"radar.sampling": sampling})
            bursts = [lab.transmit(method) for method in METHODS]
            table.append([[burst[name] or np.nan for name in FIGURES] for burst in bursts])
            for method, row in zip(METHODS, table[-1], strict=True):
                figures = ", ".join(f"{k} {v:.3g}" for k, v in zip(FIGURES, row, strict=True))
                print(f"{backend}, seed {seed}, p = {sampling}, {method}: {figures}", flush=True)
            print(f"  time-division: {turns(lab.problem())}")
    return table


def turns(problem: solver.Problem) -> str:
    """What taking turns needs for C, on the channels as they were sounded."""
    try:
        power = solver.solve(replace(problem, eip_target=1e9), "time-division").power
    except solver.Infeasible as error:
        return f"at most {error.max_capacity:.3g} bits a symbol, with the whole budget"
    return f"{power / solver.solve(problem, 'selfish').power:.3g} times the power of selfish"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampling", type=float, nargs="+", default=[0.25, 0.5, 0.75, 1.0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--backend", choices=("sim", "iio-sim"), default="sim")
    parser.add_argument("--out", type=Path, default=Path("paper-on-radios.png"))
    given = parser.parse_args()
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
    for backend in ("model", given.backend):
        trials = [measured(backend, seed, given.sampling) for seed in given.seeds]
        medians = dict(zip(FIGURES, np.median(trials, axis=0).T, strict=True))
        for k, (method, (colour, marker)) in enumerate(METHODS.items()):
            look: dict[str, Any] = {"color": colour, "marker": marker, "label": method}
            if backend == "model":
                look = {"color": colour, "linestyle": "--", "linewidth": 1}
            for panel, name in zip(panels, PANELS, strict=True):
                panel.semilogy(given.sampling, medians[name][k], **look)
    panels[0].plot(
        given.sampling, medians["eip_floor"][0], ":", color="grey", label="floor on radios"
    )
    for panel, label in zip(panels, PANELS.values(), strict=True):
        panel.set(xlabel="Share of samples kept, p", ylabel=label, xticks=given.sampling)
        panel.grid(alpha=0.3)
    figure.suptitle(
        f"pluto-paper in a still room, medians of {len(given.seeds)} seed(s). "
        "Solid: simulated radios. Dashed: symbol-level model.",
        fontsize=10,
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(given.out, dpi=110)


if __name__ == "__main__":
    main()
