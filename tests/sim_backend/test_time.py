"""Hosts that wait for no other: stalls, a slow link, and a wall clock that the tests turn."""

import numpy as np
import pytest

from sim_backend import _time
from sim_backend._time import Stalls
from tests.sim_backend.medium_bench import RATE_HZ, bench, tone

BLOCK = 10_000
BLOCK_S = BLOCK / RATE_HZ
STEADY = tone(200e3, BLOCK)


class Watch:
    """Stands in for the module `time`."""

    now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def watch(monkeypatch):
    monkeypatch.setattr(_time, "time", watch := Watch())
    return watch


def test_stalls_take_the_share_of_time_that_a_poisson_process_gives():
    stalls, times_s = Stalls(np.random.default_rng(0), 0.5, 0.4), np.arange(0, 4000, 0.1)
    frozen = np.mean([stalls.after(time_s) > time_s for time_s in times_s])
    assert frozen == pytest.approx(1 - np.exp(-0.5 * 0.4), rel=0.06)


def backlogs(seed):
    medium, radar, _, _ = bench(
        seed=seed, stalls_per_s=1, stall_s=0.1, link_mb_s=12, radio__model="pluto-2r2t"
    )
    radar.start_receiving(BLOCK, 64)
    late_s = []
    for _ in range(400):
        radar.receive()
        medium.first_free(["radar"])
        late_s.append(medium.now_s - radar.heard_at_s)
    assert not radar.overflowed
    return np.array(late_s)


def test_a_stall_leaves_a_backlog_that_drains_at_the_links_spare_rate_and_repeats():
    late_s, download_s = backlogs(1), 8 * BLOCK / 12e6
    steps_s = np.diff(late_s)
    assert late_s.min() == pytest.approx(BLOCK_S / 2 + download_s)
    assert 0.09 < steps_s.max() < 0.21
    assert steps_s.min() == pytest.approx(download_s - BLOCK_S)
    np.testing.assert_array_equal(late_s, backlogs(1))
    assert not np.array_equal(late_s, backlogs(2))


@pytest.mark.parametrize("pace", [1, 0.25])
def test_by_the_wall_clock_queues_drain_and_overflow_while_nobody_calls(watch, pace):
    medium, radar, sender, _ = bench(radio__pace=pace)
    radar.start_receiving(BLOCK, 8)
    sender.start_sending(BLOCK, 4)
    began = watch.now
    for _ in range(24):
        sender.send(STEADY)
        if _ > 4:
            radar.receive()()
    assert (watch.now - began) * pace == pytest.approx(20 * BLOCK_S, abs=0.013)
    assert (sender.underflowed, radar.overflowed) == (False, False)
    assert max(medium.clock.overrun_s.values()) < 1e-9
    watch.sleep(5 * BLOCK_S / pace)
    assert (sender.underflowed, radar.overflowed) == (True, False)
    watch.sleep(5 * BLOCK_S / pace)
    assert radar.overflowed


def test_a_medium_that_computes_too_slowly_knows_by_how_much(watch):
    medium, radar, _, _ = bench(radio__pace=1)
    radar.start_receiving(BLOCK, 8)
    block = radar.receive()
    watch.sleep(0.03)
    block()
    assert medium.clock.overrun_s == {"radar RX": pytest.approx(0.03)}


def test_an_operators_wait_is_skipped_and_a_capture_is_not(watch):
    medium, radar, _, _ = bench(radio__pace=1)
    medium.settle(10.0)
    assert (medium.now_s, watch.now) == (pytest.approx(10), 100)
    radar.capture(5 * BLOCK)
    assert 0.052 <= watch.now - 100 <= 0.062
