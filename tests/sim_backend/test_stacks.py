"""A node on several boards, which share a crystal and nothing else."""

from itertools import combinations

import numpy as np
import pytest

from sim_backend import _medium
from sim_backend._draws import gaussian
from sim_backend._ports import ports
from sim_backend._senders import Sender
from tests.hil.simulation.miswired import miswire
from tests.sim_backend.medium_bench import CARRIER_HZ, RATE_HZ, baseband, bench, tone, volts

PERIOD = 2**14
BLOCK = 5000


def stack(tx=4, rx=6, **changes):
    keys = {"radio__model": "pluto-2r2t", "radar__tx": tx, "radar__rx": rx} | changes
    medium, _, sender, _ = bench(**keys)
    return medium, medium.boards_of("radar"), sender


def wide_noise():
    spectrum = gaussian(np.random.default_rng(0), (PERIOD,), 1e-6)
    samples = np.zeros((2, PERIOD), complex)
    samples[0] = np.fft.ifft(spectrum * (abs(np.fft.fftfreq(PERIOD)) < 0.3), norm="forward")
    return samples


def lag(heard, sent):
    """The samples by which one periodic signal is behind another, to a 64th."""
    cross = np.fft.fftshift(np.fft.fft(heard) * np.fft.fft(sent).conj())
    return np.argmax(abs(np.fft.ifft(cross, 64 * len(sent)))) / 64


def lags(boards, sent):
    return np.array([lag(volts(board.capture(PERIOD))[0], sent[0]) for board in boards])


def gaps(values, modulo):
    return np.array(
        [abs((a - b + modulo / 2) % modulo - modulo / 2) for a, b in combinations(values, 2)]
    )


def phasors(boards, hz=200e3):
    """Each board's phase for a tone, referred to a common time."""
    heard = [baseband(volts(board.capture(BLOCK)), hz, BLOCK)[0, 0] for board in boards]
    return heard * np.exp([-2j * np.pi * hz * board.heard_at_s for board in boards])


def test_each_capture_has_its_own_start_and_each_board_a_fraction_until_the_rate_is_set():
    _, boards, sender = stack()
    sender.play(sent := wide_noise())
    first, second = lags(boards, sent), lags(boards, sent)
    assert gaps(first, PERIOD).min() > 100
    assert gaps(first - second, PERIOD).min() > 100
    assert gaps(first, 1).min() > 0.04
    assert gaps(first - second, 1).max() < 0.02
    for board in boards:
        board.set_sample_rate(RATE_HZ)
    assert gaps(first - lags(boards, sent), 1).max() > 0.1


def test_each_push_of_a_buffer_starts_each_board_anew():
    _, boards, _ = stack()
    sent, skews = wide_noise(), []
    for _ in range(2):
        boards[0].play(sent)
        boards[1].play(sent.conj())
        heard = volts(boards[2].capture(PERIOD))[0]
        skews.append(lag(heard, sent[0]) - lag(heard, sent[0].conj()))
    assert gaps([0, *skews], PERIOD).min() > 100


@pytest.mark.parametrize("off", [(), ("radar-2",)])
def test_boards_hear_one_frequency_unless_they_are_off_the_reference(monkeypatch, off):
    miswire(monkeypatch, off_reference=off)
    _, boards, sender = stack(oscillator_ppm=25, drift_ppm_s=0.04)
    sender.play(tone(200e3, BLOCK))
    peaks = [np.argmax(abs(np.fft.fft(volts(board.capture(PERIOD))[0]))) for board in boards]
    assert peaks[0] == peaks[2]
    assert (abs(peaks[1] - peaks[0]) > 10) == bool(off)


def test_phases_between_boards_drift_and_a_retune_draws_them_anew():
    medium, boards, sender = stack(phase_jumps=True, lo_drift_deg_s=3)
    sender.play(tone(200e3, BLOCK))
    first, truth = phasors(boards), medium.true_channel("G2")[::2, 0]
    medium.settle(10)
    turned = phasors(boards) / first
    assert gaps(np.angle(turned, deg=True), 360).max() > 5
    assert np.angle(turned, deg=True) == pytest.approx(
        np.angle(medium.true_channel("G2")[::2, 0] / truth, deg=True), abs=0.3
    )
    first = phasors(boards)
    for board in boards:
        board.set_lo("rx", 0, CARRIER_HZ)
    assert gaps(np.angle(phasors(boards) / first, deg=True), 360).max() > 45


def test_a_board_without_antennas_neither_hears_nor_is_heard(monkeypatch):
    miswire(monkeypatch, unplugged=("radar-2",))
    _, boards, _ = stack()
    boards[1].play(tone(100e3, BLOCK))
    boards[0].play(tone(200e3, BLOCK))
    heard = [volts(board.capture(BLOCK)) for board in boards]
    faint = abs(baseband(heard[2], 200e3, BLOCK)).max() / 300
    assert abs(baseband(heard[1], 200e3, BLOCK)).max() < faint
    assert abs(baseband(heard[2], 100e3, BLOCK)).max() < faint


@pytest.mark.parametrize("missing", [False, True])
def test_a_shared_rig_starts_together_only_with_its_trigger(monkeypatch, missing):
    miswire(monkeypatch, no_trigger=missing)
    _, boards, sender = stack(radio__sync="shared")
    sender.play(sent := wide_noise())
    assert (gaps(lags(boards, sent), PERIOD).max() > 0.1) == missing


def test_wifi_reaches_each_board_with_the_delay_of_any_other_signal():
    _, boards, sender = stack(wifi_duty=0.5, wifi_db=60, delay_samples=6)
    boards[1]._start = boards[0]._start
    one, other = (volts(board.capture(PERIOD))[0] for board in boards[:2])
    sender.play(sent := wide_noise())
    signals = lags(boards[:2], sent)
    assert gaps([lag(other, one), signals[1] - signals[0]], PERIOD)[0] < 0.04


def one_by_one(boards, node, *_):
    return [Sender(chip) for each in boards if each.radiating for chip in ports(each, "tx", node)]


def test_a_stack_sends_to_a_count_what_its_chips_would_one_by_one(monkeypatch):
    def heard():
        flaws = {"oscillator_ppm": 25, "delay_samples": 6, "ripple_db": 1, "lo_drift_deg_s": 30}
        medium, radar, _ = stack(comm__tx=4, channels__delay_spread_ns=200, **flaws)
        rng, link, counts = np.random.default_rng(0), medium.boards_of("comm_tx"), []
        for board in link:
            board.start_sending(PERIOD, 4)
        for _ in range(2):
            for board in radar[:2]:
                board.play(gaussian(rng, (2, 360), 0.02))
            for board in link:
                board.send(gaussian(rng, (2, PERIOD), 0.02))
            counts += [board.capture(PERIOD) for board in radar]
        return np.array(counts)

    together = heard()
    monkeypatch.setattr(_medium, "senders", one_by_one)
    assert together.std() > 50
    assert abs(together - heard()).max() <= 1


def test_each_chip_of_a_stack_has_its_own_phase_noise_and_the_receiver_adds_its_own():
    _, boards, _ = stack(phase_noise_deg=2)
    offsets_hz = 300e3, -200e3
    for board, hz in zip(boards, offsets_hz, strict=False):
        board.play(tone(hz, BLOCK))
    heard = volts(boards[2].capture(20 * BLOCK))[0]
    lines = [baseband(heard, hz, 10) for hz in offsets_hz]
    covariance = np.cov([np.angle(line / line.mean(), deg=True) for line in lines])
    assert covariance[0, 1] / covariance.diagonal() == pytest.approx([0.5, 0.5], abs=0.06)
    assert 0.5 * 2 * 2**2 < covariance[0, 0] < 2 * 2**2


def streamed(rng):
    """Two nodes stream, the radar both ways. `rng` orders each host's calls, as threads would."""
    medium, radar, _ = stack(comm__tx=4, dropouts_per_s=5, stalls_per_s=3, stall_s=0.01)
    hosts = {"radar": radar, "comm_tx": medium.boards_of("comm_tx")}
    sent, log = tone(200e3, BLOCK), {name: [] for name in medium.radios}
    for board in radar:
        board.start_receiving(BLOCK, 16)
    for boards in hosts.values():
        for board in boards:
            board.start_sending(BLOCK, 3)
        for _ in range(5):
            for board in rng.permutation(boards):
                board.send(sent)
    for _ in range(60):
        host = medium.first_free(list(hosts))
        calls = [
            (board, way) for board in hosts[host] for way in ["tx", "rx"][: 1 + (host == "radar")]
        ]
        for board, way in rng.permutation(np.array(calls, object)):
            if way == "tx":
                board.send(sent)
            else:
                log[board.spec.name].append(hash(board.receive()().tobytes()))
        for board in hosts[host]:
            log[board.spec.name].append((medium.now_s, board.underflowed, board.overflowed))
    return log


def test_virtual_time_repeats_in_whatever_order_a_host_calls_its_boards():
    one, other = (streamed(np.random.default_rng(seed)) for seed in (0, 1))
    assert one == other
    first_gaps = {
        next((k for k, e in enumerate(one[f"radar-{n}"][1::2]) if e[2]), None) for n in "123"
    }
    assert len(first_gaps) > 1
