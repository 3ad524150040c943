"""Recovery from stalls and slow links, on virtual time, so that no test is timed."""

import re
import time
from concurrent.futures import Future

import numpy as np
import pytest

import hil
from hil._errors import NodeFailure
from hil._jobs.replay import replay
from hil._loop.room import Environment
from hil._loop.steps import Sending
from hil._modes.tracked import tuning
from hil._modes.tracked.burst import TrackedBurst
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.findings import StreamHealth, causes
from hil._modes.tracked.lock import Lock
from hil._modes.tracked.messages import Answer
from hil._modes.tracked.timekeeping import Timekeeper
from hil._net.clients import LocalClients, Reply
from hil._nodes.causes import Cause
from hil._scenario.load import load
from hil._simulation.air import SimulatedRoom
from hil._threads import JobThread
from sim_backend._time import Stalls
from tests.hil.modes.tracked.test_loop import BRIEF, STOCK, brief

FRAME_S = 0.05
QUIET = STOCK | {"impairments.wifi_duty": 0, "burst.seconds": 2.5}


def stall(monkeypatch, role, seconds):
    """One stall of that node, half a second after the link has locked."""
    begun, on_the_air = {}, TrackedBurst._on_the_air

    def note(burst, report):
        on_the_air(burst, report)
        medium = burst._context.clients._services["air"].antennas.medium
        radio = medium.radios[role]
        begun.update(at=medium.now_s + 0.5, of=(radio._tx_stalls, radio._rx_stalls))

    def after(stalls, time_s):
        inside = stalls in begun.get("of", ()) and 0 <= time_s - begun["at"] < seconds
        return begun["at"] + seconds if inside else time_s

    monkeypatch.setattr(TrackedBurst, "_on_the_air", note)
    monkeypatch.setattr(Stalls, "after", after)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "seconds", "relocks", "lost_s"),
    [("radar", 0.5, 0, 0), ("comm_rx", 0.5, 0, 0), ("radar", 1.2, 0, 1.2), ("comm_tx", 0.5, 1, 0)],
)
def test_a_stall_costs_only_what_it_must(monkeypatch, role, seconds, relocks, lost_s):
    stall(monkeypatch, role, seconds)
    outcome = brief(QUIET)
    row, moments = outcome.result.methods["cooperative"], outcome.details["cooperative"].moments
    assert row.relocks == relocks
    assert 2.5 * row.share_of_pulses_set_aside == pytest.approx(lost_s, abs=0.15)
    assert row.rate_measured / 2 > (0.55 if relocks else 0.88)
    assert row.inr_db < 0
    assert moments[-1].feedback_delay_s == pytest.approx(moments[0].feedback_delay_s, abs=0.05)
    assert any("dropouts" in text for text in outcome.result.warnings) == bool(relocks or lost_s)


@pytest.mark.slow
def test_a_run_with_stalls_repeats_across_processes_and_replays(tmp_path):
    (tmp_path / "file").write_bytes(np.random.default_rng(2).bytes(20_000))
    stalls = {"impairments.stalls_per_s": 0.3, "impairments.stall_s": 0.9}
    options = {"overrides": BRIEF | QUIET | stalls, "methods": ["cooperative"], "seed": 1}
    result = hil.run("pluto-room", **options, send=tmp_path / "file", out=tmp_path / "run")
    row, again = result["methods"]["cooperative"], replay(tmp_path / "run", {})[0].result
    assert any("dropouts" in text for text in result["warnings"])
    assert again.warnings == result["warnings"]
    sending = Sending(tmp_path / "file")
    for other in (again, brief(QUIET | stalls, send=sending).result):
        for figure in ("eip_all_pulses", "rate_measured", "goodput_bits_s", "relocks"):
            assert getattr(other.methods["cooperative"], figure) == pytest.approx(row[figure])


@pytest.mark.slow
def test_a_link_that_is_too_slow_is_named_with_a_rate_that_works():
    slow = STOCK | {"impairments.link_mb_s": 3.3}
    with pytest.raises(NodeFailure, match="too slow") as failure:
        brief(slow)
    rate_hz = float(re.search(r"sample_rate_hz = ([\d.e]+\d)", str(failure.value))[1])
    assert (
        brief(slow | {"radio.sample_rate_hz": rate_hz}).result.methods["cooperative"].relocks == 0
    )


@pytest.mark.slow
def test_a_late_design_leaves_the_last_one_on_the_air(monkeypatch):
    asked = []

    def every_fifth_time(room, reply):
        asked.append(reply)
        return sum(each is reply for each in asked) >= 5

    monkeypatch.setattr(SimulatedRoom, "in_time", every_fifth_time)
    result = brief(STOCK).result
    assert any("the design was late" in text for text in result.warnings)
    assert result.methods["cooperative"].rate_measured > 0.8 * 2


def test_a_real_room_takes_the_first_answer_and_waits_for_no_other():
    room = Environment(load("pluto-room", {"radio.pace": 1}), LocalClients({}), None)
    never, soon = (Reply(lambda: None, Future()) for _ in range(2))
    assert not room.in_time(soon)
    JobThread().start(lambda: (time.sleep(0.01), soon.future.set_result(None)))
    assert room.first_done({"radar": never, "comm_tx": soon})[0] == "comm_tx"
    assert (room.in_time(never), room.in_time(soon)) == (False, True)


def test_a_timekeeper_tells_a_backlog_from_samples_that_were_dropped():
    clock, rng = Timekeeper(FRAME_S), np.random.default_rng(0)
    for k in range(50):
        assert clock.answered(k * FRAME_S + rng.uniform(0, 0.005), 0.01, False) == 0
    clock.answered(50 * FRAME_S + 1.0, 0.01, False)
    assert (clock.backlog_s, clock.stall_s) == pytest.approx((1.0, 1.05), abs=0.006)
    assert clock.answered(51 * FRAME_S + 1.1, 0.01, True) == pytest.approx(1.1, abs=0.006)
    assert (clock.backlog_s, clock.slowness) == pytest.approx((0, 1), abs=0.02)


def test_a_slow_host_is_named_unless_the_medium_is_to_blame():
    scenario, trouble = load("pluto-room", {"radio.pace": 1}), StreamHealth(FRAME_S)
    for k in range(20):
        trouble.clocks["comm_rx"].answered(1.1 * k * FRAME_S, 1.1 * FRAME_S, False)
    trouble.note("comm_rx", Answer(fault=True), 0.0)
    assert trouble.headroom(scenario) == pytest.approx(-0.1)
    assert re.search(r"comm_rx.*= 0\.63e6", causes(scenario, trouble)[Cause.SLOW_HOST])
    trouble.overrun = 0.5
    (text,) = causes(scenario, trouble).values()
    assert "simulated medium did not keep up" in text
    assert "USB" not in text


def test_pilots_start_at_the_least_level_and_rise_only_if_they_go_unheard():
    lock, snr = Lock(FRAME_S), 1e4
    first = lock.order(snr, 1.0)
    assert (first.restart, first.level**2 * snr) == (True, pytest.approx(tuning.LOCK_SNR))
    lock.ordered(first)
    for _ in range(tuning.PATIENCE_BLOCKS + 1):
        lock.measured([], 0.0)
    second = lock.order(snr, 1.0)
    assert (second.restart, second.level) == (True, pytest.approx(tuning.LOUDER * first.level))
    lock.ordered(second)
    kinds = []
    for _ in range(tuning.SYNC_FRAMES + tuning.TRAINING_FRAMES + 1):
        order = lock.order(snr, 1.0)
        kinds.append((order.level == 1, order.compensated, order.data))
        lock.measured([SyncMeasurement(lock.ordered(order), 7.0 * (not order.compensated), 0)], 0)
    searching, training = [(False, False, False)], [(True, True, False)]
    assert kinds == searching * 3 + training * 7 + [(True, True, True)]
