"""Boards that start apart and lose samples, against the one signal that they all hear."""

import numpy as np
import pytest

from hil._dsp.delay import LEAST_HOLE, REACH, board_fractions, holes, resampled
from hil._dsp.pulse import from_counts
from hil._radios.boards import BoardPool
from hil._radios.protocol import RadioInfo
from hil._radios.timeline import Timeline, Unplaced

BLOCK = 2000
TONES = np.array([0.07, 0.2113, 0.33])


def air(times):
    return 500 * np.exp(2j * np.pi * np.outer(times, TONES)).sum(axis=1)[None]


def as_counts(samples):
    return np.rint(np.stack([samples.real, samples.imag], axis=-1)).astype(np.int16)


class Listener:
    """A board that hears `air` late, and skips `gaps[n]` samples before its block n."""

    info = RadioInfo("pluto", "", 1, 1)

    def __init__(self, start, late, gaps):
        self.next, self.late, self.gaps, self.blocks = start, late, gaps, 0

    def start_receiving(self, length, depth):
        self.length = length

    def receive(self):
        self.began = self.next + self.gaps.get(self.blocks, 0)
        self.next, self.blocks = self.began + self.length, self.blocks + 1
        return as_counts(air(np.arange(self.began, self.next) - self.late)), False


def timeline(boards, locate):
    made = Timeline(BoardPool(boards), [board.late for board in boards], locate)
    made.start(BLOCK, 4)
    return made


@pytest.mark.parametrize("gap", [1, 300, 2 * BLOCK + 77])
def test_a_gap_costs_one_board_those_samples_and_shifts_nothing(gap):
    boards = [Listener(0, 0.0, {}), Listener(4321, 0.45, {3: gap}), Listener(70, -0.3, {})]
    line = timeline(boards, lambda k, *_: boards[k].began)
    heard = from_counts(np.hstack([line.read(BLOCK) for _ in range(8)]), 1.0)
    lost = holes(heard)
    error = np.abs(heard - air(4321 + REACH + np.arange(8 * BLOCK)))
    assert error[~lost].max() < 4
    assert not lost[[0, 2]].any()
    assert gap < lost[1].sum() < gap + 3 * LEAST_HOLE


def test_a_board_that_is_never_placed_is_given_up():
    boards = [Listener(0, 0.0, {}), Listener(9, 0.0, {})]
    with pytest.raises(Unplaced) as caught:
        timeline(boards, lambda k, *_: None if k else boards[k].began).read(BLOCK)
    assert caught.value.board == 1


def test_clipping_outlives_resampling():
    counts = as_counts(air(np.arange(100)))
    counts[0, 50] = -2048, 2047
    assert resampled(counts, 0.4)[0, 50 - REACH].tolist() == [-2048, 2047]


def test_fractions_are_found_whatever_the_whole_samples():
    rng = np.random.default_rng(0)
    rx, tx = rng.uniform(-0.45, 0.45, 4), np.array([0, 0.4, -0.3])
    delays = np.add.outer(rx, tx) + rng.integers(0, 180, (4, 3))
    found = board_fractions(delays, rng.uniform(0.1, 1, (4, 3)))
    np.testing.assert_allclose(np.hstack(found), np.hstack([rx, tx]), atol=1e-9)
