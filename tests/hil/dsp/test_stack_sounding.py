"""Sounding a sender whose boards start their buffers whenever they like."""

import numpy as np
import pytest
from scipy import fft

from hil._dsp.estimation import mismatch
from hil._dsp.frames import SoundingFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import modulate
from hil._dsp.stack_sounding import BoardUnheard, joined, sound_stack
from sim_backend._draws import gaussian

FRAME = SoundingFrame.of("comm_tx", 6, 256, 1.0)
BOARDS = [slice(0, 2), slice(2, 4), slice(4, 6)]


def heard(rng, channel, delays, noise_var, tone=0.0):
    """Each board's samples, and so their low IF too, come its delay late."""
    played = modulate(FRAME.train(), 4)
    late = np.outer(np.repeat(delays + rng.uniform(0, 999), 2), fft.fftfreq(played.shape[1], 1 / 4))
    samples = channel @ np.tile(fft.ifft(fft.fft(played) * np.exp(-2j * np.pi * late)), 5)
    times = np.arange(samples.shape[1]) / 4
    samples = samples * np.exp(2j * np.pi * 0.003 * times) + tone * np.exp(2.4j * np.pi * times)
    return FlaggedCapture(samples + gaussian(rng, samples.shape, 4 * noise_var), 4)


@pytest.mark.parametrize(("seed", "tone"), [(0, 0.0), (1, 0.0), (2, 0.4)])
def test_the_delays_the_noise_and_the_phases_between_boards_are_found(seed, tone):
    rng = np.random.default_rng(seed)
    channel, delays = gaussian(rng, (3, 6)), np.append(0, rng.uniform(0, FRAME.length, 2))
    found = sound_stack(heard(rng, channel, delays, 0.01, tone), FRAME, BOARDS, 1e9, 0.0)
    assert np.mod(found.delays[::2], FRAME.length) == pytest.approx(delays, abs=0.003)
    assert found.noise_var == pytest.approx(0.01, rel=0.1)
    assert found.offset == pytest.approx(0.003, abs=2e-5)
    assert mismatch(found.matrix, channel) < 10**-3.5
    assert (found.tone and found.tone.frequency) == (pytest.approx(0.2, abs=1e-3) if tone else None)


def test_two_receivers_agree_on_the_senders_phases_although_their_delays_differ():
    rng = np.random.default_rng(3)
    channel, delays = gaussian(rng, (4, 6)), np.array([0, 611.3, 87.9])
    links = [
        sound_stack(heard(rng, rows, delays + skew, 1e-3), FRAME, BOARDS, 1e9, 0.0)
        for rows, skew in zip(np.split(channel, 2), (0, np.array([0, 0.05, -0.03])), strict=True)
    ]
    # To the second, a path that is longer by d is a channel that is turned by d at the low IF.
    turned = channel[2:] * np.exp(-2j * np.pi * np.repeat([0, 0.05, -0.03], 2))
    assert mismatch(joined(links).matrix[2:], turned) < 1e-4


def test_a_silent_board_is_named():
    rng = np.random.default_rng(4)
    channel = gaussian(rng, (2, 6)) * [1, 1, 0, 0, 1, 1]
    with pytest.raises(BoardUnheard) as raised:
        sound_stack(heard(rng, channel, np.array([0, 300.2, 900.7]), 0.01), FRAME, BOARDS, 1e9, 0.0)
    assert raised.value.board == 1
