"""Between numbers and the air: a board's DAC and amplifier, and its noise, gain and ADC."""

import numpy as np

from firmware_configs import _profiles as profiles
from sim_backend._draws import Complex, Counts, Real, amplitude
from sim_backend._hardware import Hardware
from sim_backend._state import RadioState


def emitted(samples: Complex, hardware: Hardware) -> Complex:
    """What (channels, n) samples of full scale 1 become on their way out."""
    counts = _converted(samples.astype(np.complex64))
    sent = counts.astype(np.float32).view(np.complex64)[..., 0] / profiles.ADC_FULL_SCALE
    if hardware.tx_image.any() or hardware.lo_leakage.any():
        sent = sent + hardware.tx_image[:, None] * sent.conj() + hardware.lo_leakage[:, None]
    sent = sent.astype(np.complex64, copy=False)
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
        row += rng.standard_normal(2 * len(row), np.float32).view(np.complex64) * noise_rms
        row *= amplitude(state.rx_gain_db[channel] - profiles.RX_FULL_SCALE_DBM)
        if hardware.rx_image[channel]:
            row += complex(hardware.rx_image[channel]) * row.conj()
        row += complex(hardware.dc_offset[channel])
    return _converted(arriving)


def _converted(samples: Complex) -> Counts:
    """Round to 12 bits, and clip."""
    full = profiles.ADC_FULL_SCALE
    rails = np.ascontiguousarray(samples)[..., None].view(np.float32) * full
    return np.clip(np.rint(rails, out=rails), -full, full - 1, out=rails).astype(np.int16)
