"""Between numbers and the air: a board's DAC and amplifier, and its noise, gain and ADC."""

import numpy as np
from numpy import complex64, float32

from firmware_configs import _profiles as profiles
from hil._kernels import inlined, kernel
from sim_backend._draws import Complex, Counts, amplitude, quick_noise
from sim_backend._hardware import Hardware
from sim_backend._state import RadioState

_FULL = profiles.ADC_FULL_SCALE
_CHUNK = 2**16
"""Samples that are worked on at once. More would leave the processor's cache."""


def emitted(samples: Complex, hardware: Hardware) -> Complex:
    """What (channels, n) samples of full scale 1 become on their way out."""
    sent = np.array(samples, complex64, order="C")
    for k, row in enumerate(sent):
        image, leak = complex64(hardware.tx_image[k]), complex64(hardware.lo_leakage[k])
        _emit(row, image, leak, float32(hardware.compression), hardware.per_pilot_power[k])
    return sent


@kernel("c8[::1]", "c8", "c8", "f4", "f4")
def _emit(row: Complex, image: complex64, leak: complex64, c: float32, per_power: float32) -> None:
    """Apply TX's mixer and amplifier, whose gain is 1 - c |x|^2 until its output peaks.

    A Gaussian signal of power 1 keeps its level, and gains distortion of 2 (c / (1 - 2 c))^2.
    """
    one, full = float32(1), float32(_FULL)
    peak, level = one / (c + c + c), one / (one - c - c)
    for k in range(len(row)):
        i, q = _rounded(row[k].real * full) / full, _rounded(row[k].imag * full) / full
        i, q = _unbalanced(i, q, image, leak)
        power = (i * i + q * q) * per_power
        held = min(power, peak)
        gain = (one - c * held) * level * (np.sqrt(held / power) if power > held else one)
        row[k] = complex(gain * i, gain * q)


def digitised(arriving: Complex, state: RadioState, rng: np.random.Generator) -> Counts:
    """ADC counts from what reaches the board, in sqrt(mW)."""
    hardware, counts = state.hardware, np.empty((*arriving.shape, 2), np.int16)
    noise_rms = amplitude(profiles.NOISE_DBM_HZ) * (state.sample_rate_hz / 2) ** 0.5
    for channel, row in enumerate(arriving):
        gain = float32(_FULL * amplitude(state.rx_gain_db[channel] - profiles.RX_FULL_SCALE_DBM))
        image = complex64(hardware.rx_image[channel])
        dc = complex64(_FULL * hardware.dc_offset[channel])
        for start in range(0, len(row), _CHUNK):
            part, out = row[start : start + _CHUNK], counts[channel, start : start + _CHUNK]
            noise = quick_noise(rng, len(part), noise_rms)
            _digitise(part, noise, gain, image, dc, out.reshape(-1))
    return counts


@kernel("c8[::1]", "c8[::1]", "f4", "c8", "c8", "i2[::1]")
def _digitise(
    signal: Complex, noise: Complex, gain: float32, image: complex64, dc: complex64, out: Counts
) -> None:
    for k in range(len(signal)):
        x = signal[k] + noise[k]
        i, q = _unbalanced(gain * x.real, gain * x.imag, image, dc)
        out[2 * k], out[2 * k + 1] = _rounded(i), _rounded(q)


@inlined
def _unbalanced(i: float32, q: float32, image: complex64, leak: complex64) -> tuple[float32, ...]:
    """I and Q with a mixer's image, and its leak at the carrier."""
    return (
        i + image.real * i + image.imag * q + leak.real,
        q + image.imag * i - image.real * q + leak.imag,
    )


@inlined
def _rounded(counts: float32) -> float32:
    """A value rounded and clipped to 12 bits."""
    return min(max(np.rint(counts), float32(-_FULL)), float32(_FULL - 1))
