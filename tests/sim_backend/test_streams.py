"""Streams on virtual time: queues, USB, the host's delay, gaps, and repeating from a seed."""

import tracemalloc

import numpy as np
import pytest

from firmware_configs._profiles import RX_BYTES_S, TX_BYTES_S
from hil._errors import NodeFailure
from hil._radios.boards import BoardPool, BoardShare
from hil._radios.sim import SimRadio
from hil._simulation.antennas import Antennas
from sim_backend._draws import gaussian
from tests.sim_backend.medium_bench import RATE_HZ, baseband, bench, blocks, db, tone, volts

PLUTO = {"radio__model": "pluto-2r2t"}
BLOCK = 5000
STEADY = tone(200e3, BLOCK)


def runs(mask):
    """The lengths of the runs of True that touch neither end."""
    edges = np.flatnonzero(np.diff(mask))
    return np.diff(edges)[int(mask[0]) :: 2]


def loud(samples):
    size = np.linalg.norm(samples, axis=0)
    return size > np.quantile(size, 0.99) / 2


def loop(ticks, order=lambda tick: ("radar", "comm_rx"), length=46_800, compute=True, **changes):
    """Comm TX sends, and then the receivers fetch in the given order. Yields blocks and flags."""
    medium, radar, sender, receiver = bench("pluto-room", 40, **changes)
    rng = np.random.default_rng(0)
    radar.play(gaussian(rng, (2, 180), 0.05))
    data = gaussian(rng, (2, length), 0.01)
    for radio in (radar, receiver):
        radio.start_receiving(length, 16)
    sender.start_sending(length, 16)
    for _ in range(round(0.19 * RATE_HZ / length)):
        sender.send(data)
    for tick in range(ticks):
        sender.send(data)
        yield "comm_tx", None, sender.underflowed
        for name in order(tick):
            block = medium.radios[name].receive()
            yield name, block() if compute else None, medium.radios[name].overflowed


@pytest.mark.parametrize("model", ["generic", "pluto-2r2t"])
def test_a_streamed_tone_has_no_seam_between_any_blocks(model):
    _, radar, sender, _ = bench(oscillator_ppm=25, delay_samples=6, radio__model=model)
    sender.start_sending(3001, 40)
    for k in range(40):
        sender.send(tone(201_234, 3001, first=3001 * k))
    radar.start_receiving(7000, 4)
    heard = blocks(radar, 6)[:, 14_000:]
    errors = [radio.state.hardware.clock_error for radio in (sender, radar)]
    steady = baseband(heard, (2.45e9 + 201_234) * (1 + errors[0]) / (1 + errors[1]) - 2.45e9)
    assert db(np.abs(steady - steady.mean(axis=1, keepdims=True)).max(), steady) < -48
    assert not radar.overflowed


def test_the_loop_repeats_whatever_the_order_of_its_receivers_and_holds_without_a_gap():
    def heard(order):
        events = list(loop(6, lambda tick: order if tick != 3 else ["radar"]))
        assert not any(flag for _, _, flag in events)
        return [np.hstack([b for n, b, _ in events if n == name]) for name in sorted(order)]

    for one, other in zip(heard(["radar", "comm_rx"]), heard(["comm_rx", "radar"]), strict=True):
        np.testing.assert_array_equal(one, other)


def test_a_receiver_that_lags_hears_the_air_as_it_was():
    def heard(lagging):
        medium, radar, sender, receiver = bench("pluto-room", 40, host_delay_s=0)
        sender.start_sending(BLOCK, 16)
        for _ in range(8):
            sender.send(STEADY)
        for radio in (radar, receiver):
            radio.start_receiving(BLOCK, 16)
        early = [] if lagging else [receiver.receive()()]
        medium.advance(0.05)
        sender.start_sending(BLOCK, 16)
        sender.send(-STEADY)
        sender.set_gain("tx", 0, -30)
        return np.hstack(early + [receiver.receive()() for _ in range(10 - len(early))])

    np.testing.assert_array_equal(heard(True), heard(False))


def test_send_waits_while_the_queue_is_full():
    medium, _, sender, _ = bench()
    sender.start_sending(BLOCK, 3)
    times_s = []
    for _ in range(8):
        sender.send(STEADY)
        times_s.append(medium.now_s)
    assert times_s[:3] == [0, 0, 0]
    assert 0.002 <= times_s[3] - BLOCK / RATE_HZ <= 0.012
    assert np.diff(times_s[3:]) == pytest.approx(BLOCK / RATE_HZ)
    assert not sender.underflowed


def test_a_dry_queue_sends_zeros_and_then_resumes_and_the_flag_stays_until_cleared():
    medium, radar, sender, _ = bench()
    radar.start_receiving(BLOCK, 32)
    medium.settle(0.02)
    sender.start_sending(BLOCK, 4)
    sender.send(STEADY)
    assert not sender.underflowed
    medium.settle(0.03)
    assert sender.underflowed
    sender.send(STEADY)
    sender.send(STEADY)
    assert sender.underflowed
    sender.underflowed = False
    assert not sender.underflowed
    on = loud(blocks(radar, 14))
    assert runs(on) == pytest.approx([BLOCK, 2 * BLOCK], abs=2)
    (gap,) = runs(~on)
    assert 0.013 <= gap / RATE_HZ <= 0.023


@pytest.mark.parametrize("ending", ["start_sending", "stop_sending", "play"])
def test_ending_a_stream_drops_its_queue(ending):
    medium, radar, sender, _ = bench()
    radar.start_receiving(BLOCK, 32)
    sender.start_sending(BLOCK, 16)
    for _ in range(16):
        sender.send(STEADY)
    medium.settle(0.03)
    getattr(sender, ending)(*{"start_sending": (BLOCK, 4), "play": (None,)}.get(ending, ()))
    last = np.flatnonzero(loud(blocks(radar, 12)))[-1]
    began_s = radar.heard_at_s - 11.5 * BLOCK / RATE_HZ
    assert began_s + last / RATE_HZ == pytest.approx(0.03, abs=3e-6)
    assert not sender.underflowed


def test_a_full_rx_queue_keeps_its_blocks_and_loses_what_follows():
    medium, radar, _, _ = bench(leakage_db=-20)
    radar.play(tone(200e3 + 10, 100_000))
    radar.start_receiving(BLOCK, 3)
    medium.settle(0.016)
    assert not radar.overflowed
    medium.settle(0.03)
    assert radar.overflowed
    turns = np.unwrap(np.angle(baseband(blocks(radar, 6)[0], 200e3 + 10, BLOCK) ** 5)) / 10 / np.pi
    assert np.diff(turns)[[0, 1, 3, 4]] == pytest.approx(0, abs=1e-4)
    assert abs(np.diff(turns)[2]) > 0.01
    assert radar.heard_at_s == pytest.approx(0.046 + 2.5 * BLOCK / RATE_HZ)
    radar.overflowed = False
    assert not radar.overflowed


@pytest.mark.parametrize("model", ["generic", "pluto-2r2t"])
def test_a_host_acts_after_the_capture_its_download_and_the_delay_and_then_uploads(model):
    medium, radar, sender, receiver = bench(host_delay_s=0.1, radio__model=model)
    usb_bytes = 8 * 100_000 * (model != "generic")
    radar.reserve(100_000)
    acts_s = radar.heard_at_s + 0.05 + usb_bytes / RX_BYTES_S + 0.1
    receiver.start_receiving(400_000, 1)
    sender.play(tone(200e3, 100_000))
    medium.settle()
    assert medium.now_s == pytest.approx(acts_s + usb_bytes / TX_BYTES_S)
    first = np.flatnonzero(loud(blocks(receiver, 1)))[0]
    assert receiver.heard_at_s - 0.2 + first / RATE_HZ == pytest.approx(medium.now_s, abs=3e-6)


def test_uploads_side_by_side_do_not_depend_on_their_order():
    def heard(order):
        medium, radar, _, _ = bench(**PLUTO)
        for name, count in order:
            medium.radios[name].play(tone(200e3 + 100, count))
        return radar.capture(1000)

    uploads = [("radar", 10_000), ("comm_tx", 30_000)]
    np.testing.assert_array_equal(heard(uploads), heard(uploads[::-1]))


def test_the_hosts_delay_does_not_limit_throughput():
    _, radar, _, _ = bench(host_delay_s=0.5, **PLUTO)
    radar.start_receiving(BLOCK, 2)
    for _ in range(300):
        radar.receive()
    assert not radar.overflowed
    late_s = radar.busy_until_s - radar.heard_at_s
    assert late_s == pytest.approx(BLOCK / 2 / RATE_HZ + 8 * BLOCK / RX_BYTES_S + 0.5)


@pytest.mark.parametrize(
    ("rate_hz", "gaps"), [(2e6, [False, False]), (2.3e6, [True, False]), (2.7e6, [True, True])]
)
def test_a_rate_above_usbs_leaves_gaps(rate_hz, gaps):
    _, radar, sender, _ = bench(radio__sample_rate_hz=rate_hz, radio__sync="free", **PLUTO)
    sender.start_sending(BLOCK, 4)
    for _ in range(150):
        sender.send(STEADY)
    underflowed = sender.underflowed
    radar.start_receiving(BLOCK, 4)
    for _ in range(150):
        radar.receive()
    assert [underflowed, radar.overflowed] == gaps


def test_tx_dropouts_lie_between_blocks_and_show_only_once_time_reaches_them():
    medium, radar, sender, _ = bench(seed=1, dropouts_per_s=10)
    sender.start_sending(BLOCK, 64)
    for _ in range(60):
        sender.send(STEADY)
    assert not sender.underflowed
    medium.advance(0.0)
    on = loud(volts(radar.capture(700_000)))
    assert len(runs(~on)) >= 2
    assert all(999 <= gap <= 100_001 for gap in runs(~on))
    assert (runs(on) + 2) % BLOCK == pytest.approx(2, abs=2)
    assert sender.underflowed


def test_rx_dropouts_come_at_their_rate_and_each_is_flagged_with_the_block_behind_it():
    _, radar, _, _ = bench(dropouts_per_s=2)
    radar.start_receiving(50_000, 4)
    times_s, flags = [], []
    for _ in range(3000):
        radar.receive()
        times_s.append(radar.heard_at_s)
        flags.append(radar.overflowed)
        radar.overflowed = False
    lost = np.rint(np.diff(times_s) * RATE_HZ) - 50_000
    np.testing.assert_array_equal(flags[1:], lost > 0)
    lost = lost[lost > 0]
    assert len(lost) == pytest.approx(2 * 150, rel=0.15)
    assert 1000 <= lost.min() < 5000
    assert 95_000 < lost.max() <= 100_000
    assert len(set(lost % 5)) == 5


def test_memory_stays_flat_even_if_a_receiver_never_fetches():
    held = []
    tracemalloc.start()
    try:
        for k, _ in enumerate(loop(300, lambda _: ["radar"], 20_000, compute=False)):
            if k % 200 == 199:
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] - held[0] < 3 * 8 * 2 * 20_000


def test_another_sample_rate_starts_the_streams_anew_and_says_so():
    _, radar, _, _ = bench()
    radar.start_sending(BLOCK, 4)
    radar.start_receiving(BLOCK, 4)
    radar.receive()
    radar.set_sample_rate(2e6)
    assert radar.underflowed
    assert radar.overflowed
    before_s = radar.heard_at_s
    radar.send(STEADY)
    radar.receive()
    assert 0 < radar.heard_at_s - before_s < 0.02


class Direct:
    def __init__(self, medium):
        self.antennas = Antennas()
        self.antennas.medium = medium

    def call(self, method, *args):
        return getattr(self.antennas, method.__name__)(*args)


def test_a_node_streams_on_its_own_channels_of_a_board():
    air = Direct(bench()[0])
    sender = BoardShare(BoardPool([SimRadio(air, "comm_tx")]), range(1), range(0))
    receiver = BoardShare(BoardPool([SimRadio(air, "comm_rx")]), range(0), range(1))
    sender.start_sending(BLOCK, 8)
    receiver.start_receiving(15_000, 2)
    assert not any(sender.send(STEADY[:1]) for _ in range(8))
    receiver.receive()
    counts, dropped = receiver.receive()
    assert (counts.shape, dropped) == ((1, 15_000, 2), False)
    assert db(baseband(volts(counts), 200e3, 15_000), volts(counts)) > -0.01
    air.antennas.medium.settle(1.0)
    assert [sender.send(STEADY[:1]), sender.send(STEADY[:1])] == [True, False]
    assert receiver.receive()[1]


def test_streams_are_refused_with_the_reason():
    air = Direct(bench()[0])
    radar = SimRadio(air, "radar")
    pool = BoardPool([radar])
    first, _ = BoardShare(pool, range(1), range(1)), BoardShare(pool, range(1, 2), range(0))
    with pytest.raises(NodeFailure, match="shared by 2 nodes"):
        first.start_receiving(BLOCK, 4)
    with pytest.raises(NodeFailure, match="1 to 64 blocks"):
        radar.start_sending(BLOCK, 0)
    radar.start_sending(BLOCK, 4)
    with pytest.raises(NodeFailure, match="5000 samples, not 10"):
        radar.send(STEADY[:, :10])
    radar.mute()
    with pytest.raises(NodeFailure, match="no TX stream"):
        radar.send(STEADY)
    radar.start_receiving(BLOCK, 4)
    radar.capture(10)
    with pytest.raises(NodeFailure, match="no RX stream"):
        radar.receive()
