"""Between numbers and the air: a board's DAC and amplifier, and its noise, gain and ADC.

Streams are long, and take quicker arithmetic than buffers and captures, with the same statistics.
"""

import numpy as np

from firmware_configs import _profiles as profiles
from sim_backend._draws import Complex, Counts, Real, amplitude, quick_noise
from sim_backend._hardware import Hardware
from sim_backend._state import RadioState


def emitted(samples: Complex, hardware: Hardware, streamed: bool = False) -> Complex:
    """What (channels, n) samples of full scale 1 become on their way out."""
    rails = _rounded(samples.astype(np.complex64, copy=False))
    rails /= profiles.ADC_FULL_SCALE
    sent: Complex = rails.view(np.complex64)[..., 0]
    if hardware.tx_image.any() or hardware.lo_leakage.any():
        flaws = np.array(
            [hardware.tx_image, hardware.lo_leakage], np.complex64 if streamed else None
        )
        sent = sent + flaws[0, :, None] * sent.conj() + flaws[1, :, None]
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


def digitised(
    arriving: Complex, state: RadioState, rng: np.random.Generator, streamed: bool
) -> Counts:
    """ADC counts from what reaches the board, in sqrt(mW). That is overwritten."""
    hardware = state.hardware
    noise_rms = amplitude(profiles.NOISE_DBM_HZ) * (state.sample_rate_hz / 2) ** 0.5
    for channel, row in enumerate(arriving):
        if streamed:
            row += quick_noise(rng, len(row)) * noise_rms
        else:
            row += rng.standard_normal(2 * len(row), np.float32).view(np.complex64) * noise_rms
        row *= amplitude(state.rx_gain_db[channel] - profiles.RX_FULL_SCALE_DBM)
        if hardware.rx_image[channel]:
            row += complex(hardware.rx_image[channel]) * row.conj()
        row += complex(hardware.dc_offset[channel])
    return _rounded(arriving).astype(np.int16)


def _rounded(samples: Complex) -> Real:
    """Round to 12 bits, and clip."""
    full = profiles.ADC_FULL_SCALE
    rails = np.ascontiguousarray(samples)[..., None].view(np.float32) * full
    return np.clip(np.rint(rails, out=rails), -full, full - 1, out=rails)
