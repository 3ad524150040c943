import numpy as np
import pytest

from sim_backend._draws import gaussian
from sim_backend._frames import Frames
from sim_backend._waveform import Blocks, Waveform
from tests.sim_backend.medium_bench import db


@pytest.mark.parametrize("spread", [0.0, 3.3])
@pytest.mark.parametrize("drift", [0.0, 0.04])
@pytest.mark.parametrize("step", [1.0, 1 - 3e-6, 1 + 17e-6, 1 - 120e-6, 1 + 9e-4, 0.4, 2.5])
def test_every_sample_is_the_filtered_signal_at_its_instant_to_65_db(step, drift, spread):
    rng, count = np.random.default_rng(0), 9000
    top = 0.475 if abs(step - 1) < 0.01 else 0.4
    tones, weights = np.append(rng.uniform(-top, top, 6), top), gaussian(rng, (3, 7))
    before, change = gaussian(rng, (2, 2, 3, 1))
    delays = spread * rng.random((2, 3, 1))

    def ends(f):
        return np.stack([before, before + drift * change]) * np.exp(-2j * np.pi * f * delays)

    def read(start, stop):
        return weights @ np.exp(2j * np.pi * np.outer(tones, np.arange(start, stop)))

    def position(k):
        return -123456.789 + step * k

    frames, k = Frames(spread), np.arange(count)
    response = ends(frames.frequencies if spread else 0.0).astype(np.complex64)
    heard = frames.carry(read, position, count, response)
    first, last = (ends(tones) * weights).sum(axis=2) @ np.exp(
        2j * np.pi * np.outer(tones, position(k))
    )
    expected = first + (last - first) * k / count
    assert db(heard - expected, expected) < -65
    assert db(np.abs(heard - expected).max(), expected) < -55


@pytest.mark.parametrize("length", [2, 7, 500])
def test_a_cyclic_buffer_reads_as_its_repetition(length):
    rng = np.random.default_rng(length)
    samples = gaussian(rng, (3, length)).astype(np.complex64)
    for start, count in zip(rng.integers(-999, 999, 30), rng.integers(1, 600, 30), strict=True):
        np.testing.assert_array_equal(
            Waveform(samples).read([0, 2], start, start + count),
            samples[[0, 2]].take(np.arange(start, start + count), axis=1, mode="wrap"),
        )


def test_blocks_read_with_the_idle_level_between_them():
    blocks = Blocks(np.full((1, 1), 9j)).extended(2, np.ones((1, 2)), 0)
    blocks = blocks.extended(5, np.full((1, 3), 2), 0)
    assert blocks.read([0], 1, 7).tolist() == [[9j, 1, 1, 9j, 2, 2]]
