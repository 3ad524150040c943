"""What every `Radio` does. With --radio-uri and --radio-model, this runs on a real one instead.

It needs each TX port joined to the RX port of the same number through about 30 dB, and sets no TX
gain above `SAFE_TX_GAIN_DB`.
"""

import threading
from contextlib import ExitStack

import numpy as np
import pytest

from firmware_configs._profiles import PROFILES
from hil._errors import NodeFailure
from hil._net.clients import Direct
from hil._radios.ad9361.driver import IioRadio
from hil._radios.sim import SimRadio
from hil._simulation.antennas import Antennas
from tests.hil.radios import rig
from tests.hil.radios.rig import PERIOD, SAFE_TX_GAIN_DB, decibels, line, settings_for, tone

COUNT = 8 * PERIOD
LOW, HIGH = 64, 200
BLOCK, DEPTH = 24 * PERIOD, 4
SWEEP = 0.1 / (4 * DEPTH * BLOCK)
"""Cycles a sample, for each sample."""


def pytest_generate_tests(metafunc):
    if metafunc.config.getoption("--radio-uri") is not None:
        kinds = [("lab", metafunc.config.getoption("--radio-model"))]
    else:
        kinds = [("sim", "pluto-2r2t"), *(("emulated", model) for model in rig.MODELS)]
    cases = [
        pytest.param(kind, id="-".join(kind), marks=[] if kind[0] == "sim" else [pytest.mark.iio])
        for kind in kinds
    ]
    metafunc.parametrize("radio", cases, indirect=True)


@pytest.fixture
def radio(request):
    where, model = request.param
    with ExitStack() as stack:
        if where == "sim":
            antennas = Antennas()
            antennas.medium = rig.medium_of(model)
            opened = SimRadio(Direct(antennas), rig.NAME)
        elif where == "emulated":
            opened = IioRadio(stack.enter_context(rig.emulated(model)).uri, model)
        else:
            opened = IioRadio(request.config.getoption("--radio-uri"), model)
        stack.callback(opened.close)
        opened.configure(settings_for(opened.info.tx_channels))
        yield opened


def send(radio, cycles, only=0):
    radio.transmit(tone(cycles, radio.info.tx_channels, only))


def level_db(radio, cycles, channel=0):
    return decibels(line(radio.capture(COUNT), cycles)[channel])


def test_it_names_its_model_serial_and_channels(radio):
    info = radio.info
    assert info.serial
    assert info.tx_channels == info.rx_channels == PROFILES[info.model].channels


def test_a_capture_has_the_length_asked_for_in_12_bit_counts(radio):
    radio.configure(settings_for(radio.info.tx_channels, rx=70.0))
    send(radio, LOW)
    for count in (1, 1001, 4096, 30):
        counts = radio.capture(count)
        assert (counts.shape, counts.dtype) == ((radio.info.rx_channels, count, 2), np.int16)
        assert -2048 <= counts.min() <= counts.max() <= 2047
        assert counts.any()


def test_each_channel_hears_its_own_tone_on_the_right_side_of_the_carrier(radio):
    for channel in range(radio.info.tx_channels):
        send(radio, LOW, channel)
        counts = radio.capture(COUNT)
        heard, mirror, elsewhere = (decibels(line(counts, c)[channel]) for c in (LOW, -LOW, HIGH))
        assert heard > max(mirror + 15, elsewhere + 30)


def test_a_capture_is_contiguous_and_the_buffer_repeats(radio):
    send(radio, LOW + 1)
    parts = np.array([line(p, LOW + 1)[0] for p in np.split(radio.capture(32 * PERIOD), 32, 1)])
    assert np.abs(np.angle(parts[1:] / parts[:-1])).max() < 0.2


def test_a_capture_holds_nothing_of_the_buffer_before(radio):
    send(radio, LOW)
    before = level_db(radio, LOW)
    send(radio, HIGH)
    counts = radio.capture(COUNT)
    assert decibels(line(counts, LOW)[0]) < before - 30
    assert decibels(line(counts, HIGH)[0]) == pytest.approx(before, abs=3)


def test_gains_act_in_decibels(radio):
    send(radio, LOW)
    before, channels = level_db(radio, LOW), radio.info.tx_channels
    radio.configure(settings_for(channels, tx=SAFE_TX_GAIN_DB - 6))
    assert level_db(radio, LOW) == pytest.approx(before - 6, abs=1)
    radio.configure(settings_for(channels, tx=SAFE_TX_GAIN_DB - 6, rx=46.0))
    assert level_db(radio, LOW) == pytest.approx(before, abs=2)


def test_samples_beyond_full_scale_clip_and_do_not_wrap(radio):
    square = np.zeros((radio.info.tx_channels, PERIOD), np.complex64)
    square[0] = np.resize(np.repeat([1, -1], PERIOD // LOW // 2), PERIOD)
    radio.transmit(0.5 * square)
    half = level_db(radio, LOW)
    for scale in (1, 1.9, 1e6):
        radio.transmit(scale * square)
        assert level_db(radio, LOW) == pytest.approx(half + 6, abs=1.5)


def test_zeros_and_muting_are_quiet_and_transmit_ends_both(radio):
    send(radio, LOW)
    loud, channels = level_db(radio, LOW), radio.info.tx_channels
    for silence in (lambda: radio.transmit(np.zeros((channels, PERIOD), complex)), radio.mute):
        silence()
        radio.configure(settings_for(channels))
        assert level_db(radio, LOW) < loud - 30
        send(radio, LOW)
        assert level_db(radio, LOW) == pytest.approx(loud, abs=0.5)


def test_muting_and_a_tx_gain_change_leave_the_phases_between_channels(radio):
    channels = radio.info.tx_channels

    def phases():
        radio.transmit(np.concatenate([tone(LOW), *(0.2 * tone(LOW) for _ in range(1, channels))]))
        heard = line(radio.capture(COUNT), LOW)
        return heard / heard[0]

    before = phases()
    for step_db in range(4):
        radio.mute()
        radio.configure(settings_for(channels, tx=SAFE_TX_GAIN_DB - step_db % 2))
        assert np.abs(np.angle(phases() / before)).max() < 0.1


def test_settings_out_of_range_are_refused_and_change_nothing(radio):
    send(radio, LOW)
    before, n = level_db(radio, LOW), radio.info.tx_channels
    for named, wrong in (
        ("carrier", settings_for(n, carrier_hz=7_000_000_000)),
        ("sample rate", settings_for(n, sample_rate_hz=100_000)),
        ("bandwidth", settings_for(n, bandwidth_hz=60_000_000)),
        ("TX gain", settings_for(n, tx=-95.0)),
        ("TX gain", settings_for(n, tx=float("nan"))),
        ("RX gain", settings_for(n, rx=74.0)),
        ("channel", settings_for(n + 1)),
    ):
        with pytest.raises(NodeFailure, match=named):
            radio.configure(wrong)
    assert level_db(radio, LOW) == pytest.approx(before, abs=0.5)


def test_unusable_samples_and_lengths_are_refused(radio):
    n = radio.info.tx_channels
    for samples in (tone(LOW, n + 1), tone(LOW)[0], tone(LOW, n)[:, :0], np.nan * tone(LOW, n)):
        with pytest.raises(NodeFailure):
            radio.transmit(samples)
    for count in (0, -1, 2**40):
        with pytest.raises(NodeFailure, match="a buffer holds"):
            radio.capture(count)


def test_mute_may_come_from_another_thread_during_a_capture(radio):
    send(radio, LOW)
    loud = level_db(radio, LOW)
    muting = threading.Thread(target=radio.mute)
    muting.start()
    assert radio.capture(4 * COUNT).shape[1] == 4 * COUNT
    muting.join()
    assert level_db(radio, LOW) < loud - 30


def slowed(radio, **changes):
    """To a rate that every link sustains in both directions."""
    n = radio.info.tx_channels
    radio.configure(settings_for(n, sample_rate_hz=600_000, bandwidth_hz=600_000, **changes))
    return n


def chirp(channels, block):
    """One block of a sweep on the first channel, in which a lost or repeated sample shows."""
    at = block * BLOCK + np.arange(BLOCK)
    samples = np.zeros((channels, BLOCK), np.complex64)
    samples[0] = 0.5 * np.exp(2j * np.pi * (0.05 * at + SWEEP * at**2 / 2))
    return samples


def test_a_stream_that_is_kept_fed_arrives_whole_and_in_order(radio):
    n = slowed(radio)
    radio.start_sending(BLOCK, 2 * DEPTH)
    gaps = [radio.send(chirp(n, k)) for k in range(2 * DEPTH)]
    radio.start_receiving(BLOCK, DEPTH)
    blocks = []
    for k in range(2 * DEPTH, 4 * DEPTH):
        counts, dropped = radio.receive()
        gaps += [dropped, radio.send(chirp(n, k))]
        blocks.append(counts)
    assert {(b.shape, b.dtype) for b in blocks} == {((n, BLOCK, 2), np.dtype(np.int16))}
    assert not any(gaps)
    heard = np.concatenate(blocks[1:], axis=1)[0] @ [1, 1j]
    steady = heard * np.exp(-1j * np.pi * SWEEP * np.arange(len(heard)) ** 2)
    power = np.abs(np.fft.fft(steady * np.hanning(len(steady)))) ** 2
    assert np.roll(power, 3 - power.argmax())[:7].sum() > 0.99 * power.sum()


def test_a_queue_that_runs_dry_says_so_once_and_is_silent_meanwhile(radio):
    n = slowed(radio)
    send(radio, LOW)
    loud = level_db(radio, LOW)
    radio.start_sending(BLOCK, DEPTH)
    assert not radio.send(tone(LOW, n, 0, BLOCK))
    radio.capture(4 * BLOCK)
    assert level_db(radio, LOW) < loud - 30
    gaps = [radio.send(tone(LOW, n, 0, BLOCK)) for _ in range(DEPTH)]
    assert (gaps[0], gaps[-1]) == (True, False)
    assert level_db(radio, LOW) == pytest.approx(loud, abs=1)


def test_a_dry_queue_can_be_seen_before_anything_more_is_sent(radio):
    n = slowed(radio)
    radio.start_sending(BLOCK, DEPTH)
    assert not radio.ran_dry()
    radio.send(tone(LOW, n, 0, BLOCK))
    assert not radio.ran_dry()
    radio.capture(4 * BLOCK)
    assert radio.ran_dry()


def test_a_receiver_that_falls_behind_is_told_and_recovers(radio):
    n = slowed(radio)
    radio.start_receiving(BLOCK, 2)
    assert not radio.receive()[1]
    radio.start_sending(BLOCK, 2)
    for _ in range(10):
        radio.send(np.zeros((n, BLOCK), np.complex64))
    gaps = [radio.receive()[1] for _ in range(8)]
    assert (any(gaps[:4]), gaps[-1]) == (True, False)


def test_a_cyclic_buffer_plays_on_while_streams_and_captures_take_turns(radio):
    slowed(radio)
    send(radio, LOW + 1)
    loud = level_db(radio, LOW + 1)
    for _ in range(2):
        radio.start_receiving(BLOCK, DEPTH)
        heard = np.concatenate([radio.receive()[0] for _ in range(3)], axis=1)
        parts = np.array([line(p, LOW + 1)[0] for p in np.split(heard, 3 * BLOCK // PERIOD, 1)])
        assert np.abs(np.angle(parts[1:] / parts[:-1])).max() < 0.2
        assert decibels(parts) == pytest.approx(loud, abs=1)
        assert level_db(radio, LOW + 1) == pytest.approx(loud, abs=1)
        with pytest.raises(NodeFailure, match="stream"):
            radio.receive()
    radio.stop_receiving()


def test_starting_to_send_anew_drops_the_queue_and_moves_no_phase(radio):
    n = slowed(radio)

    def streamed(cycles):
        block = tone(cycles, n, count=BLOCK) * np.r_[1, [0.2] * (n - 1)][:, None]
        radio.start_sending(BLOCK, 2 * DEPTH)
        assert not any(radio.send(block) for _ in range(2 * DEPTH))
        return radio.capture(BLOCK)[:, -COUNT:]

    before = line(streamed(LOW), LOW)
    assert decibels(line(streamed(HIGH), LOW)[0]) < decibels(before[0]) - 30
    after = line(streamed(LOW), LOW)
    assert np.abs(np.angle(after / after[0] * before[0] / before)).max() < 0.1


def test_muting_or_a_cyclic_buffer_ends_a_stream_with_all_that_it_had_queued(radio):
    n = slowed(radio)
    send(radio, LOW)
    loud, block = level_db(radio, LOW), tone(LOW, n, 0, BLOCK)
    for end in (radio.mute, lambda: send(radio, HIGH)):
        radio.start_sending(BLOCK, 2 * DEPTH)
        for _ in range(2 * DEPTH):
            radio.send(block)
        assert level_db(radio, LOW) == pytest.approx(loud, abs=1)
        end()
        with pytest.raises(NodeFailure, match="stream"):
            radio.send(block)
        assert level_db(radio, LOW) < loud - 30


def test_unusable_streams_and_blocks_are_refused_and_the_stream_goes_on(radio):
    n = slowed(radio)
    block = tone(LOW, n, count=BLOCK)
    radio.start_sending(BLOCK, DEPTH)
    for start in (radio.start_sending, radio.start_receiving):
        for length, depth in ((0, 4), (2**40, 4), (BLOCK, 0), (BLOCK, 10**6)):
            with pytest.raises(NodeFailure):
                start(length, depth)
    for samples in (block[:, :PERIOD], tone(LOW, n + 1, count=BLOCK), np.nan * block):
        with pytest.raises(NodeFailure):
            radio.send(samples)
    assert not radio.send(block)


def test_a_closed_radio_refuses_work_but_closes_and_mutes_again(radio):
    radio.close()
    radio.close()
    radio.mute()
    radio.stop_receiving()
    n = radio.info.tx_channels
    for work in (
        lambda: radio.start_sending(BLOCK, DEPTH),
        lambda: radio.send(tone(LOW, n, count=BLOCK)),
        lambda: radio.start_receiving(BLOCK, DEPTH),
        radio.receive,
        lambda: radio.capture(PERIOD),
        lambda: send(radio, LOW),
        lambda: radio.configure(settings_for(n)),
    ):
        with pytest.raises(NodeFailure, match="closed"):
            work()
