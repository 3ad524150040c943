"""A room of a few rays, whose gains are known at any time and frequency."""

from pathlib import Path

import numpy as np
import pytest

TRACED = Path(__file__).parents[3] / "shared/data/rooms"
needs_traced = pytest.mark.skipif(not TRACED.is_dir(), reason="the traced rooms are not here")

CARRIER_HZ = 2.45e9
LEVELS_DB = {"H": -50, "G1": -54, "G2": -46, "D": -30}
RAYS = [(1.0, 10e-9, 0), (0.5, 70e-9, 0), (0.2, 35e-9, 18), (0.05, 90e-9, -7)]
"""Amplitude, delay and Doppler shift. They repeat each second."""


def gains(name, times_s, offsets_hz, shape=(2, 2), rays=RAYS):
    rng = np.random.default_rng(list(LEVELS_DB).index(name))
    total = 0
    for amplitude, delay_s, doppler_hz in rays:
        turns = np.subtract.outer(
            doppler_hz * np.atleast_1d(times_s), delay_s * np.atleast_1d(offsets_hz)
        )
        total += amplitude * np.exp(2j * np.pi * np.add.outer(turns, rng.random(shape)))
    return 10 ** (LEVELS_DB[name] / 20) * total


def variables(times_s=None, offsets_hz=None, shape=(2, 2), rays=RAYS):
    times_s = np.arange(100) / 100 if times_s is None else np.array(times_s)
    offsets_hz = np.linspace(-1e6, 1e6, 5) if offsets_hz is None else np.array(offsets_hz)
    links = {name: gains(name, times_s, offsets_hz, shape, rays) for name in LEVELS_DB}
    return links | {"times_s": times_s, "frequencies_hz": CARRIER_HZ + offsets_hz}


def room_file(folder, **changes):
    """A change to None leaves the variable out."""
    held = {name: value for name, value in (variables() | changes).items() if value is not None}
    np.savez(folder / "room.npz", **held)
    return folder / "room.npz"
