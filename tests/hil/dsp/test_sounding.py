import numpy as np
import pytest
from scipy.signal import resample

from hil._dsp.estimation import estimate_link, mismatch, rotated_onto
from hil._dsp.frames import SoundingFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import modulate
from hil._dsp.search import NotHeard
from hil._dsp.sounding import sound
from sim_backend._draws import gaussian

FRAME = SoundingFrame.of("radar", 2, 256, 1.0)
REPEATS = 6


def over_the_air(rng, channel, offset, noise_var):
    played = np.tile(modulate(FRAME.train(), 4, delay=rng.uniform(0, FRAME.length)), REPEATS)
    # One crystal drives the carrier and the sample clock, and the signal lies 1 above the carrier.
    times = np.arange(played.shape[1]) * (1 + offset / 4901)
    if offset:
        fine = resample(played, 16 * played.shape[1], axis=1)
        played = np.array([np.interp(16 * times, range(len(x)), x, period=len(x)) for x in fine])
        played *= np.exp(-2j * np.pi * (times - np.arange(len(times))) / 4)
    samples = channel @ played
    samples = samples * np.exp(2j * np.pi * offset / 4 * np.arange(samples.shape[1]))
    return FlaggedCapture(samples + gaussian(rng, samples.shape, 4 * noise_var), 4, cfo=0.8)


@pytest.mark.parametrize("offset", [-0.24, -0.013, 0.0, 0.1234, 0.25])
def test_sounding_finds_the_offset_the_noise_and_the_channel(offset):
    rng = np.random.default_rng(3)
    channel = gaussian(rng, (3, 2))
    found = sound(over_the_air(rng, channel, offset, 0.01), FRAME, 4900.0)
    assert found.offset == pytest.approx(offset, abs=2e-5)
    assert found.noise_var == pytest.approx(0.01, rel=0.08)
    assert mismatch(found.matrix, channel) < 10 ** (-35 / 10)


def test_the_stated_error_variance_is_the_real_one_and_meets_the_bound():
    rng = np.random.default_rng(4)
    real, stated = [], []
    for _ in range(30):
        channel = gaussian(rng, (4, 2))
        found = sound(over_the_air(rng, channel, 0, 0.05), FRAME, None)
        real.append(np.mean(np.abs(rotated_onto(found.matrix, channel) - channel) ** 2))
        stated.append(found.error_var)
    cramer_rao = 0.05 / (REPEATS * 256 / 2)
    assert np.mean(stated) == pytest.approx(np.mean(real), rel=0.2)
    assert np.mean(stated) == pytest.approx(cramer_rao, rel=0.1)
    assert np.mean(real) == pytest.approx(cramer_rao, rel=0.2)


@pytest.mark.parametrize("jitter_var", [0.0, 1e-4, 1e-2])
def test_jitter_is_told_from_noise(jitter_var):
    rng = np.random.default_rng(5)
    known = SoundingFrame.of("radar", 4, 4096, 1000.0).known
    channel = gaussian(rng, (4, 4), 0.1)
    turned = np.exp(1j * rng.normal(0, jitter_var**0.5, known.shape[1]))
    received = channel @ known * turned + gaussian(rng, (4, known.shape[1]), 0.01)
    found = estimate_link(received, known, 4096, 0.01)
    assert found.jitter_var == pytest.approx(jitter_var, rel=0.1, abs=2e-6)


@pytest.mark.parametrize("carrier", [None, 4900.0])
def test_noise_alone_is_never_taken_for_pilots(carrier):
    for seed in range(4):
        noise = gaussian(np.random.default_rng(seed), (2, 4 * FRAME.capture))
        with pytest.raises(NotHeard):
            sound(FlaggedCapture(noise, 4), FRAME, carrier)
