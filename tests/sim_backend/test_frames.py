import itertools

import numpy as np
import pytest

from hil._scenario.load import load
from hil._simulation.build import build_medium
from sim_backend._draws import gaussian
from sim_backend._frames import Cycles, Frames, Motion, TxSignal
from sim_backend._propagation import _TURN_RAD
from sim_backend._scene import LINKS
from sim_backend._waveform import SampleBlocks, Waveform
from tests.sim_backend.medium_bench import db

NEAR = [1.0, 1 - 3e-6, 1 + 17e-6, 1 - 120e-6, 1 + 9e-4]
RADIANS = [0.0, 4e-6, 3e-4, 3e-3]
"""In a sample. At 1 MS/s the third is a Doppler shift of 48 Hz."""


class Unfiltered(TxSignal):
    def __init__(self, read):
        self._read = read

    def read(self, start, stop):
        return self._read(start, stop)

    def filters(self, frequencies):
        return np.ones((len(self.read(0, 1)), 1), np.complex64)


def flat(frequencies):
    return np.ones((2, 1), np.complex64)


def frames(read, spread, motion):
    return Frames(Unfiltered(read), flat, spread, spread, motion)


def cycles(read, period, motion):
    return Cycles(Unfiltered(read), flat, period, motion)


def errors_db(passage_of, tones, motion, spread, count):
    """The rms and the peak error, against tones through paths that each turn at their own rate."""
    rng = np.random.default_rng(0)
    levels, gains = gaussian(rng, (3, len(tones))), gaussian(rng, (2, 3, 1))
    delays = spread * rng.random((2, 3, 1))
    turning = motion.radians * np.array([[1, -1, 0.3], [-0.6, 0, 1]])[..., None]

    def read(start, stop):
        sent = levels @ np.exp(2j * np.pi * np.outer(tones, np.arange(start, stop)))
        return sent.astype(np.complex64)

    def position(k):
        return -123456.789 + motion.step * k

    passage, k = passage_of(read), np.arange(count)
    still = gains * np.exp(-2j * np.pi * delays * passage.frequencies) if spread else gains
    heard = np.hstack(
        [
            passage.carry(
                lambda k, start=start: position(start + k),
                lambda k, start=start: still * np.exp(1j * turning * (start + k)),
                min(passage.batch, count - start),
            )
            for start in range(0, count, passage.batch)
        ]
    )
    lines = gains * np.exp(-2j * np.pi * delays * tones) * levels
    each = lines @ np.exp(2j * np.pi * np.outer(tones, position(k)))
    expected = (each * np.exp(1j * turning * k)).sum(axis=1)
    return db(heard - expected, expected), db(np.abs(heard - expected).max(), expected)


@pytest.mark.parametrize("spread", [0.0, 3.3])
@pytest.mark.parametrize("radians", RADIANS)
@pytest.mark.parametrize("step", [*NEAR, 0.4, 2.5])
def test_every_sample_is_the_filtered_signal_at_its_instant_to_65_db(step, radians, spread):
    top, motion = 0.475 if step in NEAR else 0.4, Motion(step, radians)
    tones = np.append(np.random.default_rng(1).uniform(-top, top, 6), top)
    rms, peak = errors_db(lambda read: frames(read, spread, motion), tones, motion, spread, 24000)
    assert rms < -65
    assert peak < -55


@pytest.mark.parametrize(("period", "count"), [(1, 50), (1, 47000), (7, 999), (180, 47000)])
@pytest.mark.parametrize("radians", RADIANS)
@pytest.mark.parametrize("step", NEAR)
def test_so_is_every_sample_of_a_signal_that_repeats_to_70_db(step, radians, period, count):
    motion = Motion(step, radians)
    tones = np.round(np.array([-0.41, -0.1, 0, 0.23, 0.47]) * period) / period
    rms, peak = errors_db(lambda read: cycles(read, period, motion), tones, motion, 3.3, count)
    assert rms < -70
    assert peak < -60


@pytest.mark.parametrize("guess", [3e-5, 3e-3])
def test_a_filter_is_followed_as_closely_when_its_drift_was_guessed_wrong(guess):
    tones, motion = np.array([-0.3, 0.1, 0.45]), Motion(1 + 17e-6, 3e-4)
    guessed = Motion(motion.step, guess)
    assert errors_db(lambda read: frames(read, 3.3, guessed), tones, motion, 3.3, 47000)[0] < -65


def test_a_room_in_which_somebody_walks_is_followed_to_60_db_of_what_moves():
    scene = build_medium(load("pluto-office"), {}).scene
    count, rate_hz, tone = 46800, 1e6, 0.2
    k = np.arange(0, count, 397)

    def read(start, stop):
        return np.outer([1, 1j], np.exp(2j * np.pi * tone * np.arange(start, stop))).astype("c8")

    for link, began_s in itertools.product(LINKS, (0.4, 2.5, 6.3)):
        (path,) = scene.paths(link)
        motion = Motion(1 + 30e-6, _TURN_RAD / (path.straight_s * rate_hz))
        truth = path.over(np.array([tone * rate_hz]))
        gains = np.array([truth(began_s + each / rate_hz)[..., 0] @ [1, 1j] for each in k]).T
        moving = path.over(np.zeros(1))
        moving = np.array([moving(time_s) for time_s in np.arange(0, 10, 0.23)]).std(axis=0)
        for passage in (frames(read, path.memory_s * rate_hz, motion), cycles(read, 180, motion)):
            at = path.over(passage.frequencies * rate_hz)
            heard = passage.carry(
                lambda k, step=motion.step: step * k,
                lambda k, at=at, began_s=began_s: at(began_s + k / rate_hz),
                count,
            )
            error = heard[:, k] - gains * np.exp(2j * np.pi * tone * motion.step * k)
            assert db(error, gains) < -70
            assert db(error, 2**0.5 * moving) < -60


@pytest.mark.parametrize("length", [2, 7, 500])
def test_a_cyclic_buffer_reads_as_its_repetition(length):
    rng = np.random.default_rng(length)
    samples = gaussian(rng, (3, length)).astype(np.complex64)
    for start, count in zip(rng.integers(-999, 999, 30), rng.integers(1, 600, 30), strict=True):
        np.testing.assert_array_equal(
            Waveform(samples).read([0, 2], start, start + count),
            samples[[0, 2]].take(np.arange(start, start + count), axis=1, mode="wrap"),
        )


@pytest.mark.parametrize(("period", "repeats"), [(1, 9), (180, 64), (301, 3), (997, 1)])
def test_a_buffer_is_cut_to_its_period_only_if_every_sample_repeats(period, repeats):
    samples = np.tile(gaussian(np.random.default_rng(0), (2, period)), repeats)
    assert Waveform(samples).period == period
    samples[1, -1] += 1 / 2048
    assert Waveform(samples).period == period * repeats


def test_blocks_read_with_the_idle_level_between_them():
    blocks = SampleBlocks(np.full((1, 1), 9j)).extended(2, np.ones((1, 2)), 0)
    blocks = blocks.extended(5, np.full((1, 3), 2), 0)
    assert blocks.read([0], 1, 7).tolist() == [[9j, 1, 1, 9j, 2, 2]]
