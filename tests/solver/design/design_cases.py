"""Seeded design problems."""

from dataclasses import replace

import numpy as np

import solver

# Radar tx, radar rx, comm tx, comm rx.
PAPER_A = (4, 8, 8, 4)
PAPER_B = (16, 32, 4, 4)
SMALL = (2, 4, 3, 2)


def gaussian(rng, *shape, var=1.0):
    return np.sqrt(var / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def draw(seed, sizes=SMALL, *, symbols=None, scheme=1, sampling=0.5, **changes):
    """A problem with the paper's values. Any field of it may be given in `changes`."""
    rng = np.random.default_rng(seed)
    radar_tx, radar_rx, comm_tx, comm_rx = sizes
    symbols = symbols or (32 if sizes in (PAPER_A, PAPER_B) else 6)
    fields = {
        "H": gaussian(rng, comm_rx, comm_tx),
        "G1": gaussian(rng, comm_rx, radar_tx, var=0.1),
        "G2": gaussian(rng, radar_rx, comm_tx, var=0.1),
        "S": solver.random_waveforms(radar_tx, symbols, rng),
        "mask": solver.random_mask(radar_rx, symbols if scheme == 1 else radar_tx, sampling, rng),
        "scheme": scheme,
        "capacity": 3.0 * min(comm_tx, comm_rx),
        "power_budget": float(symbols),
        "radar_power": 1000 * symbols / radar_tx,
        "jitter_var": 1e-3,
        "noise_var": 0.01,
    }
    return solver.Problem(**(fields | changes))


def with_binding_budget(problem, method="cooperative", share=0.5):
    """Set the budget `share` of the way from the least power to what the method would like."""
    ample = replace(problem, power_budget=100 * problem.power_budget)
    least, liked = solver.solve(ample, "selfish").power, solver.solve(ample, method).power
    return replace(problem, power_budget=least + share * (min(liked, 10 * least) - least))
