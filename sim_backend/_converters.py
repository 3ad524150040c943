"""Between numbers and the air: a board's DAC and amplifier, and its noise, gain and ADC."""

import numpy as np

from firmware_configs import _profiles as profiles
from sim_backend._draws import Complex, Counts, Real, amplitude, quick_noise
from sim_backend._hardware import Hardware
from sim_backend._state import RadioState

_FULL = profiles.ADC_FULL_SCALE
_CHUNK = 2**16
"""Samples that are worked on at once. More would leave the processor's cache."""


def emitted(samples: Complex, hardware: Hardware) -> Complex:
    """What (channels, n) samples of full scale 1 become on their way out."""
    rails = _rounded(samples.astype(np.complex64, order="C", copy=False) * _FULL)
    rails *= 1 / _FULL
    sent: Complex = rails.view(np.complex64)[..., 0]
    for channel, row in enumerate(sent):
        _unbalance(row, hardware.tx_image[channel], hardware.lo_leakage[channel])
    if hardware.compression:
        sent *= _compressed_gain(np.abs(sent) ** 2 * hardware.per_pilot_power, hardware.compression)
    return sent


def _compressed_gain(power: Real, compression: float) -> Real:
    """1 - c |x|^2 up to the peak of the output, which then stays.

    A Gaussian signal of power 1 keeps its level, and gains distortion of 2 (c / (1 - 2 c))^2.
    """
    held = np.minimum(power, 1 / (3 * compression))
    gain: Real = (1 - compression * held) / (1 - 2 * compression)
    beyond = power > held
    gain[beyond] *= np.sqrt(held[beyond] / power[beyond])
    return gain


def digitised(arriving: Complex, state: RadioState, rng: np.random.Generator) -> Counts:
    """ADC counts from what reaches the board, in sqrt(mW). That is overwritten."""
    hardware = state.hardware
    noise_rms = amplitude(profiles.NOISE_DBM_HZ) * (state.sample_rate_hz / 2) ** 0.5
    for channel, row in enumerate(arriving):
        gain = _FULL * amplitude(state.rx_gain_db[channel] - profiles.RX_FULL_SCALE_DBM)
        for start in range(0, len(row), _CHUNK):
            part = row[start : start + _CHUNK]
            part *= gain
            part += quick_noise(rng, len(part), gain * noise_rms)
            _unbalance(part, hardware.rx_image[channel], _FULL * hardware.dc_offset[channel])
    return _rounded(arriving).astype(np.int16)


def _unbalance(samples: Complex, image: complex, offset: complex) -> None:
    """Add a mixer's image and its leak at the carrier, in place."""
    if image:
        mirrored = samples.conj()
        mirrored *= complex(image)
        samples += mirrored
    if offset:
        samples += complex(offset)


def _rounded(counts: Complex) -> Real:
    """Round to 12 bits and clip, in place."""
    rails: Real = counts[..., None].view(np.float32)
    return np.rint(rails, out=rails).clip(-_FULL, _FULL - 1, out=rails)
