"""Sounding and listening under outside bursts, tones, multipath and ramps, on made-up samples."""

from itertools import pairwise

import numpy as np
import pytest

from hil._dsp.estimation import decibels, mismatch
from hil._dsp.frames import SoundingFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.leakage import leakage_rotation
from hil._dsp.measures import excess, summed_power
from hil._dsp.pulse import EDGE, modulate
from hil._dsp.search import NotHeard
from hil._dsp.slow_time import fast_power
from hil._dsp.sounding import signal_to_noise, sound
from sim_backend._draws import gaussian

FRAME = SoundingFrame.of("radar", 2, 512, 1.0)
OVER, REPEATS = 5, 10
SYMBOLS = REPEATS * FRAME.length
TIMES = np.arange(OVER * SYMBOLS) / OVER
FAR = 1e12
"""A carrier so high that an offset moves no sample clock."""


def played(seed, delay=0.0):
    start = np.random.default_rng(seed).uniform(0, FRAME.length)
    return np.tile(modulate(FRAME.train(), OVER, delay=start + delay), REPEATS)


def bursts(rng, duty):
    on = np.zeros(SYMBOLS, bool)
    while on.mean() < duty:
        first = rng.integers(SYMBOLS)
        on[first : first + rng.integers(40, 400)] = True
    return on


def heard(rng, signal, noise_var, on=None, burst_db=25, cfo=0.8):
    samples = signal + gaussian(rng, signal.shape, OVER * noise_var)
    if on is not None:
        wide = gaussian(rng, (1, len(TIMES)), OVER * noise_var * 10 ** (burst_db / 10))
        samples += wide * np.repeat(on, OVER)
    return FlaggedCapture(samples, OVER, cfo=cfo)


def turning(offset, ramp=0.0):
    return np.exp(2j * np.pi * (offset * TIMES + ramp / 2 * (TIMES - TIMES.mean()) ** 2))


@pytest.mark.parametrize("duty", [0.0, 0.05, 0.3, 0.7, 0.9])
@pytest.mark.parametrize("offset", [-0.6, 0.6])
def test_bursts_are_found_beside_a_louder_signal_and_nothing_else_is(duty, offset):
    rng = np.random.default_rng(0)
    on = bursts(rng, duty)
    hearing = heard(rng, gaussian(rng, (2, 2)) @ played(0) * turning(offset), 1e-4, on)
    inner = slice(EDGE, -EDGE)
    assert hearing.flagged[inner][on[inner]].all()
    near = np.convolve(on, np.ones(51), "same") > 0
    assert not hearing.flagged[inner][~near[inner]].any()
    assert (hearing.flagged != on).mean() <= 0.08 * (duty > 0)


@pytest.mark.parametrize("duty", [0.0, 0.05, 0.3, 0.6])
@pytest.mark.parametrize("tone_db", [-300, 20, 35])
def test_sounding_and_levels_leave_out_bursts_and_a_tone(duty, tone_db):
    rng = np.random.default_rng(1)
    channel, noise_var = gaussian(rng, (2, 2)), 0.01
    tone = np.sqrt(noise_var * 10 ** (tone_db / 10)) * turning(1.7321)
    signal = channel @ played(1) * turning(0.41) + tone
    hearing = heard(rng, signal, noise_var, bursts(rng, duty))
    found = sound(hearing, FRAME, FAR)
    assert found.offset == pytest.approx(0.41, abs=1e-5)
    assert found.noise_var == pytest.approx(noise_var, rel=0.06)
    assert found.residual_var < 1.1 * noise_var
    assert found.flagged_share == pytest.approx(duty, abs=0.1)
    assert decibels(mismatch(found.matrix, channel)) < -40
    if tone_db > 0:
        assert found.tone.frequency == pytest.approx(0.7321, abs=1e-3)
        assert decibels(found.tone.ratio) == pytest.approx(tone_db, abs=0.5)
    else:
        assert found.tone is None
    snr = np.mean(np.abs(channel) ** 2) / noise_var
    assert decibels(signal_to_noise(hearing, FRAME, 1e4) / snr) == pytest.approx(0, abs=1)


def test_multipath_and_compression_are_distortion_and_neither_noise_nor_jitter():
    rng = np.random.default_rng(2)
    sent = played(2)
    direct, late = gaussian(rng, (2, 2)), gaussian(rng, (2, 2), 0.01)
    signal = direct @ (sent * (1 - 0.03 * np.abs(sent) ** 2)) + late @ played(2, 3.0)
    found = sound(heard(rng, signal, 1e-4), FRAME, None)
    assert found.offset == 0
    assert found.residual_var < 1.05e-4
    assert found.jitter_var < 3e-6
    share = (np.linalg.norm(late) / np.linalg.norm(direct)) ** 2
    assert found.distortion == pytest.approx(share, rel=0.2)


def test_jitter_is_measured_between_repeats():
    rng = np.random.default_rng(3)
    slow = np.fft.fft(rng.normal(size=len(TIMES))) * (abs(np.fft.fftfreq(len(TIMES))) < 0.1 / OVER)
    phase = np.fft.ifft(slow).real
    signal = gaussian(rng, (2, 2)) @ played(3) * np.exp(0.03j * phase / phase.std())
    found = sound(heard(rng, signal, 1e-4), FRAME, None)
    assert found.jitter_var == pytest.approx(9e-4, rel=0.15)


@pytest.mark.parametrize("ramp", [5e-8, -5e-7])
def test_a_ramp_and_a_moving_channel_are_measured_and_are_zero_where_there_is_none(ramp):
    rng = np.random.default_rng(4)
    channel, other = gaussian(rng, (2, 2, 2))
    other -= channel * np.vdot(channel, other) / np.vdot(channel, channel)
    other *= np.linalg.norm(channel) / np.linalg.norm(other)
    signal = (channel @ played(4) + 2e-6 * TIMES * (other @ played(4))) * turning(0.1, ramp)
    found = sound(heard(rng, signal, 1e-3), FRAME, FAR)
    assert (found.cfo_drift, found.change) == pytest.approx((ramp, 2e-6), rel=0.1)
    assert found.residual_var < 1.1e-3
    found = sound(heard(rng, channel @ played(4) * turning(0.1), 1e-3), FRAME, FAR)
    assert found.cfo_drift == found.change == 0


def test_bursts_alone_are_never_taken_for_pilots():
    rng = np.random.default_rng(5)
    with pytest.raises(NotHeard):
        sound(heard(rng, 0 * played(5), 1.0, bursts(rng, 0.3)), FRAME, None)


def test_clipping_is_blamed_on_outside_bursts_only_where_they_caused_it():
    def own_clipping(amplitude, burst_db):
        rng = np.random.default_rng(6)
        samples = heard(rng, amplitude * played(6), 4.0, bursts(rng, 0.1), burst_db).samples
        counts = np.rint(np.stack([samples.real, samples.imag], -1)).clip(-2048, 2047)
        assert (counts == 2047).mean() > 1e-3
        return FlaggedCapture(counts[..., 0] + 1j * counts[..., 1], OVER).own_clipping(counts)

    assert own_clipping(300, 60) == 0
    assert own_clipping(4000, 20) > 0.02


@pytest.mark.parametrize("doppler", [0.0, 0.003, 0.05])
def test_power_along_pulses_leaves_out_echoes_and_states_its_own_error(doppler):
    rng = np.random.default_rng(7)
    echo = 100 * np.exp(2j * np.pi * doppler * np.arange(400))[:, None]
    used = np.arange(400) % 50 > 7
    found = []
    for _ in range(150):
        pulses = echo + gaussian(rng, (400, 16)) + 1e3 * ~used[:, None]
        found.append(summed_power(pulses, used, 0.05))
    assert fast_power(pulses, used, 0.05)[0] == pytest.approx(1, abs=0.3)
    powers = [each.power for each in found]
    assert np.mean(powers) == pytest.approx(16, rel=0.01)
    assert np.std(powers) == pytest.approx(found[0].error, rel=0.2)
    above = [excess(a, b) for a, b in pairwise(found)]
    assert np.mean([each.eip > each.floor for each in above]) < 0.07


@pytest.mark.parametrize(("shape", "targets"), [((2, 2), 1), ((8, 4), 2), ((8, 4), 0)])
def test_the_leakages_turn_is_found_whatever_the_echo(shape, targets):
    rng = np.random.default_rng(8)
    for angle in rng.uniform(-3, 3, 10):
        background = gaussian(rng, shape)
        echo = gaussian(rng, (shape[0], targets), 0.03) @ gaussian(rng, (targets, shape[1]))
        response = np.exp(1j * angle) * (background + echo) + gaussian(rng, shape, 1e-8)
        assert leakage_rotation(response, background, 1e-8, 0.0) == pytest.approx(angle, abs=2e-3)
