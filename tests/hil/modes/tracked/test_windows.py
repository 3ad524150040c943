"""Sliding windows and the series, against sums over single pulses."""

import numpy as np
import pytest

from hil._dsp.measures import Power
from hil._modes.tracked.windows import SeriesRecorder, SlidingWindow

NOISE = Power(2.0, 1e-4, 1e6)
PULSE_S, PULSES = 1e-3, 47


def blocks(inrs):
    return [(PULSES, NOISE.power * (1 + inr), 1e6) for inr in inrs]


def test_the_worst_window_and_the_share_over_are_those_of_a_moving_mean():
    inrs = np.random.default_rng(0).exponential(0.2, 300)
    window = SlidingWindow(NOISE, -6.0)
    for block in blocks(inrs):
        window.add(PULSES * PULSE_S, *block)
    moving = np.convolve(inrs.repeat(PULSES), np.ones(250) / 250)[: PULSES * len(inrs)]
    at_ends = moving[PULSES - 1 :: PULSES][5:]
    assert window.worst_db == pytest.approx(10 * np.log10(at_ends.max()))
    assert window.share_over == pytest.approx(np.mean(at_ends > 10**-0.6))
    assert 0.1 < window.share_over < 0.5


def test_a_burst_shorter_than_a_window_is_one_window():
    window = SlidingWindow(NOISE, -6.0)
    assert window.worst_db is window.share_over is None
    for block in blocks([1.5, 0.5]):
        window.add(PULSES * PULSE_S, *block)
    assert (window.worst_db, window.share_over) == (pytest.approx(0), 1)


def test_the_series_of_a_long_burst_is_whole_and_keeps_every_sum():
    inrs = np.random.default_rng(0).uniform(0.1, 1, 4000)
    recorder, frame_s = SeriesRecorder(NOISE), PULSES * PULSE_S
    for k, block in enumerate(blocks(inrs)):
        span = k * frame_s, (k + 1) * frame_s
        recorder.measured(span, *block)
        recorder.planned(span, 0.2, 7.0)
        recorder.delivered(span, 3 * 1000 * frame_s)
    series = recorder.series(188.0, 188.0, 1000)
    assert series.time_s == pytest.approx(0.25 * np.arange(1, 753))
    by_pulse = inrs.repeat(PULSES).reshape(-1, 250).mean(axis=1)
    assert series.inr_db == pytest.approx(10 * np.log10(by_pulse))
    assert series.inr_predicted_db == pytest.approx(-10)
    assert (series.rate, series.power) == (pytest.approx(3), pytest.approx(7))
