"""One board that hears itself through 30 dB of loss, and ways to see what it sends."""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES
from hil._radios.protocol import RadioSettings
from sim_backend._iiod import Emulator
from sim_backend._medium import Medium
from sim_backend._rig import Faults, RadioSpec, Rig
from sim_backend._scene import Scene, SceneSpec

MODELS = ("pluto", "pluto-2r2t", "ad9361", "fmcomms5")
NAME = "radar"
PERIOD = 1024
SAFE_TX_GAIN_DB = -40.0
"""At most -32 dBm, which harms no receiver even on a bare cable."""


def medium_of(model, seed=0, boards=1, **faults):
    channels = PROFILES[model].channels
    antennas = tuple(("radar", k) for k in range(channels))
    unwired = (None,) * channels
    specs = [RadioSpec(name=NAME, model=model, station=NAME, tx=antennas, rx=antennas)]
    specs += [
        RadioSpec(name=f"spare-{k}", model=model, station=f"spare-{k}", tx=unwired, rx=unwired)
        for k in range(1, boards)
    ]
    scene = SceneSpec(
        seed=seed,
        radar_shape=(channels, channels),
        comm_shape=(1, 1),
        variances={"H": 1, "G1": 1, "G2": 1},
        leakage_db=-30,
    )
    rig = Rig(
        seed=seed,
        radios=tuple(specs),
        shared=False,
        tx_unit={"radar": 1},
        rx_unit={"radar": 1},
        faults=Faults(phase_jumps=True, **faults),
    )
    return Medium(Scene(scene), rig)


@dataclass
class LocalRig:
    model: str
    medium: Medium
    emulator: Emulator

    @property
    def uri(self):
        return self.emulator.uris[NAME]

    @property
    def board(self):
        return self.emulator.boards[NAME]

    @property
    def state(self):
        return self.medium.radios[NAME].state

    @property
    def retunes(self):
        return [lo.retunes for lo in self.state.tx_lo + self.state.rx_lo]

    def sent(self, count=PERIOD):
        """What leaves the DACs, at full scale 1."""
        return self.state.waveform.sampler(list(range(len(self.state.spec.tx))), 0, 1)(0, count)

    @property
    def muted(self):
        return set(self.state.tx_gain_db) == {MIN_TX_GAIN_DB} and not self.sent().any()

    @property
    def dark(self):
        """Muted, and without even the LO's leakage."""
        return self.muted and not self.state.powered


@contextmanager
def emulated(model, seed=0, boards=1, **faults):
    medium = medium_of(model, seed, boards, **faults)
    emulator = Emulator(medium)
    try:
        yield LocalRig(model, medium, emulator)
    finally:
        emulator.close()


def other_program(bench):
    import adi

    kind = {"pluto": adi.Pluto, "fmcomms5": adi.FMComms5}.get(bench.model, adi.ad9361)
    return kind(uri=bench.uri)


def settings_for(channels, tx=SAFE_TX_GAIN_DB, rx=40.0, **changes):
    settings = RadioSettings(
        2_450_000_000, 2_500_000, 2_000_000, (tx,) * channels, (rx,) * channels
    )
    return replace(settings, **changes)


def tone(cycles, channels=1, only=None, count=PERIOD):
    """Half of full scale, with `cycles` in every `PERIOD`, on every channel or on one."""
    samples = np.zeros((channels, count), np.complex64)
    wave = 0.5 * np.exp(2j * np.pi * cycles * np.arange(count) / PERIOD)
    samples[slice(None) if only is None else only] = wave
    return samples


def line(counts, cycles):
    """Each channel's complex amplitude, in counts, at a tone's frequency."""
    samples = counts @ [1, 1j]
    return (
        samples
        @ np.exp(-2j * np.pi * cycles * np.arange(counts.shape[1]) / PERIOD)
        / len(samples.T)
    )


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude) + 1e-12)
