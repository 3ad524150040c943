"""The driver against each trap of the AD9361, libiio and pyadi-iio, seen from the emulator."""

import gc
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._errors import NodeFailure
from hil._radios.ad9361.driver import IioRadio, mute_uri
from sim_backend._iiod.adc import Adc
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.dac import skew
from sim_backend._iiod.refusal import Refused
from sim_backend._iiod.session import ClientSession
from tests.hil.radios.rig import (
    MODELS,
    NAME,
    PERIOD,
    decibels,
    emulated,
    line,
    other_program,
    settings_for,
    tone,
)

pytestmark = pytest.mark.iio

every_model = pytest.mark.parametrize("bench", MODELS, indirect=True)
GUARD_S = 60


@pytest.fixture
def bench(request):
    with emulated(getattr(request, "param", "pluto-2r2t")) as made:
        yield made


@pytest.fixture
def radio(bench):
    with closing(IioRadio(bench.uri, bench.model)) as opened:
        opened.configure(settings_for(opened.info.tx_channels))
        yield opened


@pytest.fixture
def sending(radio):
    radio.transmit(tone(64, radio.info.tx_channels))
    return radio


@pytest.fixture
def held_capture(monkeypatch):
    """Captures stop at the radio, after setting `reached`, until `release` is set."""
    reached, release, pull = threading.Event(), threading.Event(), Adc.pull

    def hold(*arguments):
        block = pull(*arguments)

        def wait():
            reached.set()
            release.wait(GUARD_S)
            return block()

        return wait

    monkeypatch.setattr(Adc, "pull", hold)
    yield reached, release
    release.set()


@every_model
def test_opening_silences_a_radio_that_was_left_sending_tones(bench):
    last = len(bench.state.spec.tx) - 1
    other_program(bench).dds_single_tone(100_000, 0.5, last)
    assert bench.sent()[last].any()
    assert set(bench.state.tx_gain_db) == {-10}
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert bench.dark
        assert radio.info.serial == bench.medium.radios[NAME].serial


def test_opening_undoes_what_another_program_left(bench):
    sdr = other_program(bench)
    sdr.loopback = 2
    sdr._ctrl.attrs["ensm_mode"].value = "alert"
    sdr._ctrl.find_channel("altvoltage0", True).attrs["powerdown"].value = "1"
    sdr._rxadc.find_channel("voltage0").attrs["sampling_frequency"].value = "3840000"
    sdr._txdac.find_channel("voltage0", True).attrs["sampling_frequency"].value = "3840000"
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        radio.configure(settings_for(2))
        radio.transmit(tone(64, 2, only=0))
        assert decibels(line(radio.capture(PERIOD), 64)[0]) > 30
    assert (bench.board.adc.factor, bench.board.dac.factor) == (1, 1)


@every_model
def test_gain_control_is_manual_and_the_tracking_loops_are_off(bench, radio):
    assert set(bench.state.rx_gain_db) == {40}
    for chip in bench.board.chips:
        assert set(chip.gain_modes.values()) == {"manual"}
        assert not any(chip.tracking.values())


@every_model
def test_a_retune_calibrates_once_and_at_the_least_gain(bench, sending):
    n = sending.info.tx_channels
    sending.configure(settings_for(n, carrier_hz=915_000_000, sample_rate_hz=1_000_000))
    for chip in bench.board.chips:
        assert list(chip.tones_db) == [MIN_TX_GAIN_DB] * 2
    assert set(bench.state.tx_gain_db) == {-40}


@every_model
def test_gains_muting_and_new_buffers_retune_nothing(bench, sending):
    before, n = bench.retunes, sending.info.tx_channels
    sending.configure(settings_for(n, tx=-30.25, rx=12.0))
    sending.mute()
    sending.transmit(tone(3, n))
    assert bench.retunes == before
    assert (set(bench.state.tx_gain_db), set(bench.state.rx_gain_db)) == ({-30.25}, {12})


def test_a_new_carrier_leaves_the_sample_rate_unwritten(bench, radio):
    before = bench.retunes
    radio.configure(settings_for(2, carrier_hz=2_400_000_000))
    assert bench.retunes == [count + 1 for count in before]


@every_model
def test_each_channel_gets_its_own_gains(bench, sending):
    n = sending.info.tx_channels
    tx, rx = tuple(-41.5 - k for k in range(n)), tuple(20.0 + k for k in range(n))
    sending.configure(settings_for(n, tx_gain_db=tx, rx_gain_db=rx))
    assert (bench.state.tx_gain_db, bench.state.rx_gain_db) == (tx, rx)


def test_configure_never_raises_the_gain_of_a_muted_radio(bench, radio):
    assert bench.muted
    radio.transmit(tone(64, 2))
    radio.mute()
    radio.configure(settings_for(2, tx=-5.0, carrier_hz=900_000_000))
    assert bench.muted


def test_transmitting_needs_settings_first(bench):
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        with pytest.raises(NodeFailure, match="not been configured"):
            radio.transmit(tone(64, 2))
        assert bench.dark


def test_unit_samples_fill_the_dac_and_are_rounded_and_clipped(bench, radio):
    given = np.array([1, -1, 0.25j, 0.7 / 2048, -0.3 / 2048, 5 - 5j])
    wanted = np.array([2047, -2048, 512j, 1, 0, 2047 - 2048j]) / 2048
    radio.transmit(np.stack([given, given]))
    np.testing.assert_allclose(bench.sent(6), [wanted, wanted], atol=1e-5)


def test_an_idle_channel_is_silent_and_the_other_keeps_its_samples(bench, sending):
    sending.transmit(tone(5, 2, only=1))
    np.testing.assert_allclose(bench.sent(), tone(5, 2, only=1), atol=1e-3)


@pytest.mark.parametrize("bench", ["pluto"], indirect=True)
def test_a_buffer_of_odd_length_repeats_without_a_gap(bench, radio):
    samples = tone(7, count=1001)
    radio.transmit(samples)
    np.testing.assert_allclose(bench.sent(3003), np.tile(samples, 3), atol=1e-3)


def test_the_stock_model_uses_one_channel_of_a_two_channel_unit(bench):
    with closing(IioRadio(bench.uri, "pluto")) as radio:
        radio.configure(settings_for(1))
        radio.transmit(tone(64))
        assert radio.capture(PERIOD).shape == (1, PERIOD, 2)
        assert bench.state.tx_gain_db == (-40, MIN_TX_GAIN_DB)


def test_the_first_samples_are_not_left_over_from_the_last_capture(sending):
    assert np.abs(sending.capture(PERIOD)[:, :16]).max() > 30
    sending.mute()
    assert np.abs(sending.capture(PERIOD)).max() < 10


@pytest.mark.parametrize("taken", [0, 1, 3])
def test_an_overflow_is_seen_once_though_the_next_refill_clears_its_flag(bench, radio, taken):
    radio.start_receiving(2**14, 8)
    assert not any(radio.receive()[1] for _ in range(taken))
    bench.medium.settle(1.0)
    assert [radio.receive()[1] for _ in range(3)] == [True, False, False]


@pytest.mark.parametrize("waiting", ["send", "receive"])
def test_a_stream_that_waits_holds_up_nothing_else_on_its_board(bench, radio, monkeypatch, waiting):
    moves = {"send": lambda: radio.send(tone(64, 2)), "receive": radio.receive}
    radio.start_sending(PERIOD, 4)
    radio.start_receiving(PERIOD, 4)
    simulated, began, allowed = bench.medium.radios[NAME], threading.Event(), threading.Event()
    move = getattr(simulated, waiting)

    def slowly(*args):
        began.set()
        allowed.wait(GUARD_S)
        return move(*args)

    monkeypatch.setattr(simulated, waiting, slowly)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(moves.pop(waiting))
        try:
            assert began.wait(GUARD_S)
            moves.popitem()[1]()
            assert not first.done()
        finally:
            allowed.set()
        first.result()


def test_a_short_reply_is_a_failure_and_not_a_short_capture(radio, monkeypatch):
    import iio

    read = iio.Buffer.read
    monkeypatch.setattr(iio.Buffer, "read", lambda buffer: read(buffer)[:800])
    with pytest.raises(NodeFailure, match="sent 100 of"):
        radio.capture(PERIOD)


def test_numpy_numbers_and_whole_floats_are_accepted(bench, sending):
    sending.configure(
        settings_for(
            2,
            tx=np.float32(-50.5),
            rx=np.int64(7),
            carrier_hz=2.4e9,
            sample_rate_hz=np.int64(3_000_000),
        )
    )
    assert bench.state.tx_lo[0].frequency_hz == pytest.approx(2.4e9, abs=5)
    assert (bench.state.tx_gain_db[1], bench.state.rx_gain_db[1]) == (-50.5, 7)


@pytest.mark.parametrize("bench", ["ad9361", "fmcomms5"], indirect=True)
def test_every_rate_is_reached_from_every_other_through_the_stock_filters(bench, radio):
    for rate in (521_000, 61_440_000, 600_001, 2_083_333, 45_000_000, 1_000_000, 25_000_000):
        bandwidth = min(rate, 56_000_000)
        n = radio.info.tx_channels
        radio.configure(settings_for(n, sample_rate_hz=rate, bandwidth_hz=bandwidth))
        assert bench.state.sample_rate_hz == rate


def test_the_rx_gain_range_follows_the_band(bench, radio):
    for carrier, gain in ((1_300_000_000, 73), (5_800_000_000, -10), (4_000_000_000, 71)):
        radio.configure(settings_for(2, rx=gain, carrier_hz=carrier))
        assert bench.state.rx_gain_db == (gain, gain)
    with pytest.raises(NodeFailure, match="RX gain 63 is outside -10 to 62"):
        radio.configure(settings_for(2, rx=63, carrier_hz=5_800_000_000))


def test_a_gain_between_steps_is_refused(radio):
    with pytest.raises(NodeFailure, match=r"-40\.1 is not a multiple of 0\.25"):
        radio.configure(settings_for(2, tx=-40.1))


def test_a_clamped_bandwidth_is_found_and_leaves_the_radio_muted(bench, sending):
    chip = bench.board.chips[0]
    chip.profile = replace(chip.profile, max_bandwidth_hz=20e6)
    with pytest.raises(NodeFailure, match="rf_bandwidth reads 20000000 after 25000000"):
        sending.configure(settings_for(2, bandwidth_hz=25_000_000))
    assert bench.muted
    sending.configure(settings_for(2))
    sending.transmit(tone(64, 2))
    assert not bench.muted


def test_a_refused_carrier_is_named(bench, radio):
    chip = bench.board.chips[0]
    chip.profile = replace(chip.profile, carrier_hz=(325e6, 3.8e9))
    with pytest.raises(
        NodeFailure, match=f"{bench.uri}: cannot set rx_lo to 5000000000: .*refused"
    ):
        radio.configure(settings_for(2, carrier_hz=5_000_000_000))


def test_an_ignored_gain_is_found(bench, radio):
    other_program(bench).gain_control_mode_chan1 = "fast_attack"
    with pytest.raises(NodeFailure, match="rx_hardwaregain_chan1 reads 40 after 30"):
        radio.configure(settings_for(2, rx=30.0))


def test_a_rate_change_that_resets_the_tx_gain_is_undone_before_calibrating(
    bench, radio, monkeypatch
):
    reclock = Chip._reclock

    def forgetful(chip):
        reclock(chip)
        chip.set_tx_gain(0, "-10")

    monkeypatch.setattr(Chip, "_reclock", forgetful)
    radio.configure(settings_for(2, sample_rate_hz=4_000_000))
    assert bench.muted
    assert bench.board.chips[0].tones_db[-1] == MIN_TX_GAIN_DB


@pytest.mark.parametrize("bench", ["fmcomms5"], indirect=True)
def test_the_chips_are_synchronised_again_after_a_retune(bench, radio):
    assert skew(bench.board.chips) == 0
    radio.configure(settings_for(4, carrier_hz=900_000_000))
    assert skew(bench.board.chips) == 0
    assert {round(lo.frequency_hz, -2) for lo in bench.state.tx_lo + bench.state.rx_lo} == {9e8}


@pytest.mark.parametrize(
    ("bench", "model", "cause"),
    [
        ("pluto", "pluto-2r2t", "1 channel.*hil firmware"),
        ("fmcomms5", "ad9361", "no ad9361 but .*FMCOMMS5"),
        ("ad9361", "fmcomms5", "no fmcomms5"),
    ],
    indirect=["bench"],
)
def test_the_wrong_kind_of_board_is_named_and_left_silent(bench, model, cause):
    with pytest.raises(NodeFailure, match=f"{bench.uri}: .*{cause}"):
        IioRadio(bench.uri, model)
    assert bench.dark


@pytest.mark.parametrize("serial", [None, "", "  ", "0" * 34, "F" * 16])
def test_a_board_without_a_serial_number_is_known_by_its_address(bench, serial):
    del bench.board.context.facts["hw_serial"]
    if serial is not None:
        bench.board.context.facts["hw_serial"] = serial
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert radio.info.serial == bench.uri


@pytest.mark.parametrize("bench", ["pluto"], indirect=True)
def test_a_capture_longer_than_the_default_time_out_arrives(bench, radio, monkeypatch):
    radio.configure(settings_for(1, sample_rate_hz=521_000, bandwidth_hz=400_000))
    monkeypatch.setattr(
        bench.medium.radios[NAME], "reserve", lambda n: lambda: np.ones((1, n, 2), np.int16)
    )
    assert radio.capture(3 * 521_000).shape == (1, 3 * 521_000, 2)
    assert bench.board.timeout_ms == 2500


def test_a_time_out_is_named_and_frees_the_buffer_though_its_traceback_lives(bench, radio):
    bench.board.chips[0].set_state("alert")
    with pytest.raises(NodeFailure, match=f"{bench.uri}: cannot capture: .*timed out") as kept:
        radio.capture(PERIOD)
    bench.board.chips[0].set_state("fdd")
    assert radio.capture(PERIOD).shape[1] == PERIOD
    assert kept.value.__cause__.__traceback__


@every_model
def test_closing_leaves_no_buffer_no_tone_and_no_carrier(bench, sending):
    other_program(bench).dds_scales = [0.5] * 16
    sending.close()
    assert bench.dark
    assert bench.board.dac.opened is None


@every_model
def test_mute_uri_silences_a_radio_whose_owner_still_holds_the_buffer(bench, sending):
    mute_uri(bench.uri, bench.model)
    assert not bench.state.powered
    assert set(bench.state.tx_gain_db) == {MIN_TX_GAIN_DB}
    with pytest.raises(NodeFailure, match="another program"):
        sending.configure(settings_for(sending.info.tx_channels))
    assert bench.dark


def test_after_a_dropped_link_the_failure_is_named_and_the_radio_is_muted_anew(bench, sending):
    bench.emulator.disconnect()
    assert set(bench.state.tx_gain_db) == {-40}
    with pytest.raises(NodeFailure, match=f"{bench.uri}: .*stalled or dropped"):
        sending.configure(settings_for(2, tx=-41.0))
    assert bench.muted
    sending.close()
    assert bench.dark


def test_another_radio_at_the_same_address_is_not_taken_for_muted(bench, sending):
    bench.emulator.disconnect()
    bench.board.context.facts["hw_serial"] = "another"
    with pytest.raises(NodeFailure, match="may still be transmitting"):
        sending.close()


def test_a_step_of_muting_that_is_refused_does_not_stop_the_others(bench, sending, monkeypatch):
    def refuse(*arguments):
        raise Refused

    monkeypatch.setattr(bench.medium.radios[NAME], "set_gain", refuse)
    with pytest.raises(NodeFailure, match=r"may still be transmitting.*hardwaregain"):
        sending.close()
    assert not bench.state.powered


def test_mute_does_not_wait_for_a_capture(bench, sending, held_capture):
    reached, release = held_capture
    with ThreadPoolExecutor(1) as thread:
        capture = thread.submit(sending.capture, PERIOD)
        assert reached.wait(GUARD_S)
        sending.mute()
        assert bench.muted
        assert not capture.done()
        release.set()
        assert capture.result().shape[1] == PERIOD


def test_close_ends_a_capture_in_another_thread(bench, sending, held_capture):
    reached, release = held_capture
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        stack.callback(release.set)
        capture = thread.submit(sending.capture, PERIOD)
        assert reached.wait(GUARD_S)
        sending.close()
        assert bench.dark
        with pytest.raises(NodeFailure, match="is closed"):
            capture.result()


@pytest.mark.parametrize("verb", ["mute", "close"])
def test_a_send_that_waits_for_the_queue_is_ended_at_once(bench, radio, monkeypatch, verb):
    reached, release, exactly = threading.Event(), threading.Event(), ClientSession._exactly

    def hold(session, size):
        data = exactly(session, size)
        if size == 8 * PERIOD:
            reached.set()
            release.wait(GUARD_S)
        return data

    radio.start_sending(PERIOD, 4)
    radio.send(tone(64, 2))
    assert set(bench.state.tx_gain_db) == {-40}
    monkeypatch.setattr(ClientSession, "_exactly", hold)
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        stack.callback(release.set)
        waiting = thread.submit(radio.send, tone(64, 2))
        assert reached.wait(GUARD_S)
        getattr(radio, verb)()
        assert set(bench.state.tx_gain_db) == {MIN_TX_GAIN_DB}
        with pytest.raises(NodeFailure, match="is closed" if verb == "close" else "was ended"):
            waiting.result()
    if verb == "mute":
        radio.transmit(tone(3, 2))
        np.testing.assert_allclose(bench.sent(), tone(3, 2), atol=1e-3)


@pytest.mark.parametrize("verb", ["stop_receiving", "close"])
def test_a_receive_that_waits_delays_no_mute_and_is_ended_at_once(
    bench, sending, held_capture, verb
):
    reached, release = held_capture
    sending.start_receiving(PERIOD, 4)
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        stack.callback(release.set)
        waiting = thread.submit(sending.receive)
        assert reached.wait(GUARD_S)
        sending.mute()
        assert (bench.muted, waiting.done()) == (True, False)
        getattr(sending, verb)()
        with pytest.raises(NodeFailure, match="is closed" if verb == "close" else "was ended"):
            waiting.result()


def test_a_stream_whose_link_drops_is_named_and_muted_anew(bench, radio):
    radio.start_sending(PERIOD, 4)
    radio.send(tone(64, 2))
    bench.emulator.disconnect()
    with pytest.raises(NodeFailure, match=r"cannot send: .*stalled or dropped"):
        radio.send(tone(64, 2))
    assert bench.dark


def test_ctrl_c_while_sending_stays_ctrl_c_and_mutes(bench, radio, monkeypatch):
    radio.start_sending(PERIOD, 4)
    monkeypatch.setattr("iio.Buffer.push", interrupt)
    with pytest.raises(KeyboardInterrupt):
        radio.send(tone(3, 2))
    assert bench.muted


def test_streams_retune_nothing_and_the_kernel_has_a_block_more_than_their_depth(bench, sending):
    before = bench.retunes
    for depth in (16, 3):
        sending.start_sending(PERIOD, depth)
        sending.start_receiving(PERIOD, depth)
        assert (bench.board.dac.blocks, bench.board.adc.blocks) == (depth + 1, depth + 1)
    sending.capture(PERIOD)
    assert (bench.board.adc.blocks, bench.retunes) == (1, before)


def test_a_block_that_outlasts_the_default_time_out_arrives(bench, radio, monkeypatch):
    radio.configure(settings_for(2, sample_rate_hz=521_000, bandwidth_hz=400_000))
    length = 3 * 521_000
    ones = np.ones((2, length, 2), np.int16)
    monkeypatch.setattr(bench.medium.radios[NAME], "receive", lambda: ones.copy)
    radio.start_receiving(length, 1)
    radio.transmit(tone(64, 2))
    assert radio.receive()[0].shape == ones.shape


def test_streams_with_dropouts_repeat_from_their_seed():
    def run(seed):
        with (
            emulated("pluto", seed, dropouts_per_s=10) as bench,
            closing(IioRadio(bench.uri, "pluto")) as radio,
        ):
            radio.configure(settings_for(1, sample_rate_hz=600_000))
            block, seen = tone(5, count=16 * PERIOD), []
            radio.start_sending(block.shape[1], 8)
            dry = [radio.send(block) for _ in range(8)]
            radio.start_receiving(block.shape[1], 8)
            for _ in range(20):
                counts, dropped = radio.receive()
                seen.append((hash(counts.tobytes()), dropped))
                dry.append(radio.send(block))
            return seen, dry

    seen, dry = run(0)
    assert 0 < sum(dry) < len(dry)
    assert 0 < sum(dropped for _, dropped in seen) < len(seen)
    assert run(0) == (seen, dry) != run(1)


def interrupt(*arguments):
    raise KeyboardInterrupt


def test_ctrl_c_while_connecting_stays_ctrl_c(bench, monkeypatch):
    monkeypatch.setattr("iio.Context", interrupt)
    with pytest.raises(KeyboardInterrupt):
        IioRadio(bench.uri, bench.model)


def test_ctrl_c_while_transmitting_stays_ctrl_c_and_mutes(bench, sending, monkeypatch):
    monkeypatch.setattr("iio.Buffer.push", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sending.transmit(tone(3, 2))
    assert bench.muted


def test_ctrl_c_while_closing_still_mutes(bench, sending, monkeypatch):
    from hil._radios.ad9361 import driver as iio

    def once(*arguments, **keywords):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(iio, "silence", once)
    with pytest.raises(KeyboardInterrupt):
        sending.close()
    assert bench.dark


def test_a_radio_collected_in_a_cycle_is_muted(bench):
    radio = IioRadio(bench.uri, bench.model)
    radio.configure(settings_for(2))
    radio.transmit(tone(64, 2))
    radio.cycle = radio
    del radio
    gc.collect()
    assert bench.dark


def test_a_process_that_ends_without_closing_mutes_and_does_not_crash(bench):
    script = f"""
import numpy as np
from hil._radios.ad9361.driver import IioRadio
from hil._radios.protocol import RadioSettings
radio = IioRadio({bench.uri!r}, {bench.model!r})
radio.configure(RadioSettings(2450000000, 2500000, 2000000, (-40, -40), (0, 0)))
radio.transmit(np.ones((2, 1024), complex))
radio.cycle = radio
raise SystemExit(7)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (7, "")
    assert bench.dark
