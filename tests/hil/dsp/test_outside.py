"""The detector of outside interference, beside a radar and a link on poor radios."""

import numpy as np
import pytest
from scipy import ndimage

from hil._dsp.outside import flagged_symbols
from hil._dsp.pulse import EDGE, Wideband, modulate
from sim_backend._draws import gaussian

PERIOD, PULSES = 36, 256
SYMBOLS = PERIOD * PULSES
INNER = slice(2 * EDGE, -2 * EDGE)


def through_a_radio(rng, samples, image_db):
    """Compression of -40 dBc at a power of 1, an IQ image and LO leakage."""
    samples = samples * (1 - 0.007 * np.abs(samples) ** 2)
    image = 10 ** (image_db / 20) * np.exp(2j * np.pi * rng.random((len(samples), 1)))
    return samples + image * samples.conj() + 0.02


def own_signals(rng, over, antennas, image_db, every=1):
    """Over noise of 1: pulses at 42 dB, a walker's echo, and comm blocks in `every` pulse."""
    pulse = np.pad(np.exp(0.5j * np.pi * rng.integers(4, size=(2, 32))), ((0, 0), (0, 4)))
    radar = through_a_radio(rng, modulate(np.tile(pulse, PULSES), over), image_db)
    on = (np.arange(SYMBOLS) // PERIOD % every == 0) & (np.arange(SYMBOLS) % PERIOD < 16)
    link = through_a_radio(rng, modulate(gaussian(rng, (2, SYMBOLS)) * on, over), image_db)
    walking = np.exp(2j * np.pi * 3 * np.arange(SYMBOLS * over) / SYMBOLS / over)
    leakage, echo, G2 = gaussian(rng, (3, antennas, 2), 0.5)
    heard = 126 * leakage @ radar + 40 * walking * (echo @ radar) + 25 * G2 @ link
    heard += gaussian(rng, heard.shape, over)
    return heard + 10 ** (image_db / 20) * heard.conj()


def flags(samples, over):
    return flagged_symbols(Wideband(samples, over))[INNER]


def packets(symbols, spacing):
    return np.arange(SYMBOLS) % spacing >= spacing - symbols


def check(found, on, reach):
    assert found[on[INNER]].mean() > 0.99
    assert not found[~ndimage.maximum_filter1d(on, 2 * reach + 1)[INNER]].any()


@pytest.mark.parametrize(("over", "antennas"), [(4, 1), (4, 4), (5, 1), (5, 2), (8, 2)])
@pytest.mark.parametrize("every", [1, 8])
def test_our_own_signals_are_never_flagged_with_an_image_of_minus_25_db(over, antennas, every):
    for seed in range(3):
        samples = own_signals(np.random.default_rng(seed), over, antennas, -25, every)
        assert not flags(samples, over).any()


@pytest.mark.parametrize("image_db", [-45, -25])
@pytest.mark.parametrize(("symbols", "spacing"), [(6, 500), (200, 1000), (900, 1000)])
def test_wifi_is_found_from_packets_of_30_us_to_a_duty_of_90_percent(image_db, symbols, spacing):
    rng, on = np.random.default_rng(1), packets(symbols, spacing)
    wifi = gaussian(rng, (1, 5 * SYMBOLS), 5 * 10**2.5) * np.repeat(on, 5)
    check(flags(own_signals(rng, 5, 2, image_db) + wifi, 5), on, 24)


@pytest.mark.parametrize(("rate_hz", "centre_hz"), [(1e6, 300e3), (2.5e6, 700e3)])
def test_a_bluetooth_packet_on_the_signals_side_alone_is_found(rate_hz, centre_hz):
    """GFSK at 1 Mbit/s for 366 us, 30 dB above the noise, with all below the LO filtered away."""
    rng, count, fine = np.random.default_rng(2), 5 * SYMBOLS, round(10e6 / rate_hz)
    bits = np.repeat(rng.choice([-1.0, 1.0], count * fine // 10), 10)
    hz = centre_hz + 160e3 * ndimage.gaussian_filter1d(bits, 2.65)
    on = packets(round(366e-6 * rate_hz / 5), 1500)
    sent = np.exp(2j * np.pi * np.cumsum(hz) / 10e6) * np.repeat(on, 5 * fine)
    above = np.fft.fft(sent)[: count // 2] * np.sin(np.pi * np.arange(count // 2) / (count // 2))
    bluetooth = np.fft.ifft(above, count)
    bluetooth *= np.sqrt(5e3 / np.mean(np.abs(bluetooth[np.repeat(on, 5)]) ** 2))
    check(flags(own_signals(rng, 5, 2, -25) + bluetooth, 5), on, 24)


def test_the_padding_of_a_block_is_not_taken_for_quiet_time():
    samples = np.pad(own_signals(np.random.default_rng(3), 5, 2, -45), ((0, 0), (0, 5000)))
    found = flagged_symbols(Wideband(samples, 5), length=SYMBOLS)
    assert len(found) == SYMBOLS
    assert not found.any()
