"""Three flawless two-channel radios, to which a test adds the one effect that it measures."""

import numpy as np

from hil._dsp.pulse import from_counts
from hil._scenario.load import load
from hil._simulation.build import build_medium

RATE_HZ, SYMBOL_RATE_HZ, CARRIER_HZ = 1e6, 200e3, 2.45e9
FLAWLESS = {
    "radar.tx": 2,
    "radar.rx": 2,
    "comm.tx": 2,
    "comm.rx": 2,
    "comm.capacity": 4,
    "comm.noise_var": 1e-7,
    "radar.noise_var": 1e-7,
    "channels.g2_var": 1.0,
    "channels.jitter_var": 0,
    "radio.sync": "tracked",
    "radio.sample_rate_hz": RATE_HZ,
    "radio.oversampling": 5,
    "impairments.oscillator_ppm": 0,
    "impairments.delay_samples": 0,
    "impairments.path_delay_ns": 0,
}


def bench(preset=None, rx_gain_db=18.0, **changes):
    """The medium and each node's first board.

    Keys have __ for a dot, and are impairments if they have none. A preset keeps its flaws.
    """
    keys = {
        k.replace("__", ".") if "__" in k or k in ("seed", "targets") else f"impairments.{k}": v
        for k, v in changes.items()
    }
    scenario = load(preset, keys) if preset else load("paper-a", FLAWLESS | keys)
    medium = build_medium(scenario, {})
    for radio in medium.radios.values():
        radio.set_sample_rate(scenario.radio.sample_rate_hz)
        for side in ("tx", "rx"):
            radio.set_lo(side, 0, CARRIER_HZ)
        for channel in range(radio.channels):
            radio.set_gain("tx", channel, -20)
            radio.set_gain("rx", channel, rx_gain_db)
    return medium, *(medium.boards_of(name)[0] for name in ("radar", "comm_tx", "comm_rx"))


def tone(hz, count, first=0, channel=0, level=0.5):
    samples = np.zeros((2, count), complex)
    samples[channel] = level * np.exp(2j * np.pi * hz / RATE_HZ * (first + np.arange(count)))
    return samples


def volts(counts):
    return from_counts(counts, 1 / 2048).astype(complex)


def blocks(receiver, number):
    return volts(np.concatenate([receiver.receive()() for _ in range(number)], axis=1))


def baseband(samples, hz, window=1):
    """A tone's complex amplitude, as the mean over each `window` samples."""
    turned = samples * np.exp(-2j * np.pi * hz / RATE_HZ * np.arange(samples.shape[-1]))
    return turned.reshape(*turned.shape[:-1], -1, window).mean(axis=-1)


def db(error, reference=1.0):
    return 10 * np.log10(np.mean(np.abs(error) ** 2) / np.mean(np.abs(reference) ** 2))
