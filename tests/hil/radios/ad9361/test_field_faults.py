"""Radios as they come: shared with other programs, left in odd states, or on USB."""

import errno
import json
from contextlib import closing

import pytest

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._cli import main
from hil._errors import BadInput, NodeFailure
from hil._radios.ad9361.checkup import Checkup
from hil._radios.ad9361.driver import IioRadio, mute_uri
from hil._radios.ad9361.restore import restore as restore_radio
from hil._scenario.load import load
from hil._scenario.schema import Radio
from sim_backend._iiod.refusal import Refused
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

USB = "usb:1.2.5"


@pytest.fixture
def bench(request, monkeypatch):
    monkeypatch.setattr("hil._radios.ad9361.slot._PATIENCE_S", 0.01)
    monkeypatch.setattr("hil._radios.ad9361.checkup._TIMED_SAMPLES", 1024)
    with emulated(getattr(request, "param", "pluto-2r2t")) as made:
        yield made


@pytest.fixture
def usb(bench, monkeypatch):
    """A mock of libiio's USB backend over the emulator: one context at a time claims the unit."""
    import iio

    claims, new, destroy = set(), iio._new_uri, iio._destroy

    def claim(uri):
        assert uri == USB.encode()
        if claims:
            raise OSError(errno.EBUSY, "Device or resource busy")
        context = new(bench.uri.encode())
        claims.add(id(context))
        return context

    def release(context):
        claims.discard(id(context))
        destroy(context)

    monkeypatch.setattr(iio, "_new_uri", claim)
    monkeypatch.setattr(iio, "_destroy", release)
    return claims


def hears_itself(radio):
    radio.configure(settings_for(radio.info.tx_channels))
    radio.transmit(tone(64, radio.info.tx_channels, only=0))
    return decibels(line(radio.capture(PERIOD), 64)[0]) > 30


def test_a_unit_whose_chip_did_not_start_is_named(bench):
    bench.board.fail_to_start()
    with pytest.raises(NodeFailure, match=r"did not start.*40 MHz"):
        IioRadio(bench.uri, bench.model)
    found = Checkup(Radio(backend="iio", model=bench.model)).examine(NAME, bench.uri)
    assert [(f.check, f.status) for f in found] == [("reachable", "ok"), ("chip", "failed")]
    assert "reference" in found[-1].remedy


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("tx_idle", [False, True])
def test_a_tdd_engine_that_was_left_set_is_reset_in_either_fpga_image(bench, tx_idle, running):
    import adi

    bench.board.tdd.boot(tx_idle)
    engine, sdr = adi.tddn(bench.uri), other_program(bench)
    for channel in engine.channel[-3:]:
        channel.polarity, channel.enable = 0, 1
    engine.enable = 1
    engine.enable = running
    with pytest.raises(TimeoutError):
        sdr.rx()
    sdr.rx_destroy_buffer()
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert bench.dark
        assert hears_itself(radio)
    assert not engine.enable
    engine.channel.clear()


def test_a_tdd_engine_as_it_boots_is_left_alone(bench, monkeypatch):
    bench.board.tdd.boot(tx_idle=False)
    monkeypatch.setattr(bench.board.tdd, "_latch", None)
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert hears_itself(radio)


@pytest.mark.parametrize("use", ["rx", "tx", "cyclic tx"])
def test_a_radio_on_which_another_program_has_a_buffer_is_named_as_busy(bench, use):
    sdr = other_program(bench)
    sdr.tx_cyclic_buffer = use == "cyclic tx"
    sdr.rx() if use == "rx" else sdr.tx(list(2**14 * tone(64, 2)))
    try:
        with pytest.raises(NodeFailure, match="another program"):
            IioRadio(bench.uri, bench.model)
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


def test_a_receiver_that_joins_later_leaves_captures_fresh_and_stops_a_stream_by_name(bench):
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        radio.configure(settings_for(2))
        sdr = other_program(bench)
        sdr.rx()
        try:
            assert hears_itself(radio)
            with pytest.raises(NodeFailure, match="start receiving: another program"):
                radio.start_receiving(PERIOD, 4)
        finally:
            sdr.rx_destroy_buffer()
        radio.start_receiving(PERIOD, 4)
        assert radio.receive()[0].any()


def test_a_kernel_that_has_no_cyclic_rx_buffers_is_still_usable(bench, monkeypatch):
    open_buffer = bench.board.adc.open

    def refuse(owner, samples, mask, cyclic):
        if cyclic:
            raise Refused
        open_buffer(owner, samples, mask, cyclic)

    monkeypatch.setattr(bench.board.adc, "open", refuse)
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert hears_itself(radio)


def test_firmware_without_register_access_captures_and_says_why_it_cannot_stream(bench):
    for name in bench.board.streams:
        bench.board.context.device(name).debug.clear()
    checkup = Checkup(Radio(backend="iio", model=bench.model), lambda: 0.0)
    assert {finding.status for finding in checkup.examine(NAME, bench.uri)} == {"ok"}
    assert checkup.examine("twin", bench.uri)[-1].check == "identity"
    with (
        closing(IioRadio(bench.uri, bench.model)) as radio,
        pytest.raises(NodeFailure, match="no access to registers"),
    ):
        radio.start_receiving(PERIOD, 4)


@pytest.mark.parametrize("bench", ["ad9361", "fmcomms5"], indirect=True)
def test_an_fmcomms_board_has_blocks_of_16_mib(bench):
    sdr, most = other_program(bench), 2**22 // len(bench.state.spec.rx)
    sdr.rx_buffer_size = most + 8
    with pytest.raises(OSError, match="memory"):
        sdr.rx()
    with (
        closing(IioRadio(bench.uri, bench.model)) as radio,
        pytest.raises(NodeFailure, match=f"holds 1 to {most} samples"),
    ):
        radio.capture(most + 8)


def test_a_scenario_that_needs_longer_blocks_is_refused_before_it_runs():
    load("pluto-2x2", {"burst.passes": 24})
    with pytest.raises(BadInput, match=r"limit for this rig is 2,097,152.*burst\.passes"):
        load("pluto-2x2", {"burst.passes": 24, "radio.model": "ad9361"})


def test_usb_is_let_go_by_a_closed_radio_and_by_a_failure_whose_traceback_lives(bench, usb):
    with pytest.raises(NodeFailure, match="no fmcomms5") as kept:
        IioRadio(USB, "fmcomms5")
    with closing(IioRadio(USB, bench.model)) as radio:
        with pytest.raises(NodeFailure, match="another program"):
            IioRadio(USB, bench.model)
        assert hears_itself(radio)
    mute_uri(USB, bench.model)
    assert kept.value.__traceback__
    assert not usb


def test_a_usb_radio_whose_link_dropped_is_still_muted(bench, usb):
    with closing(IioRadio(USB, bench.model)) as radio:
        assert hears_itself(radio)
        bench.emulator.disconnect()
        radio.mute()
        assert bench.dark
        with pytest.raises(NodeFailure, match="stalled or dropped"):
            radio.capture(PERIOD)
    assert not usb


def test_a_usb_radio_passes_a_checkup(bench, usb):
    checkup = Checkup(Radio(backend="iio", model=bench.model), lambda: 0.0)
    assert {finding.status for finding in checkup.examine(NAME, USB)} == {"ok"}


def state_of(bench):
    return [
        (chip.calibration_mode, chip.gain_modes.copy(), chip.tracking.copy(), chip.state)
        for chip in bench.board.chips
    ] + [bench.board.adc.blocks, bench.board.dac.blocks]


@pytest.mark.parametrize("bench", MODELS, indirect=True)
def test_closing_hands_back_all_that_does_not_radiate(bench):
    booted = state_of(bench)
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert hears_itself(radio)
        radio.start_receiving(PERIOD, 8)
        assert state_of(bench) != booted
    assert state_of(bench) == booted
    assert bench.dark


@pytest.fixture
def restore(capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def run(bench, *more):
        roles = ("radar", "comm_tx", "comm_rx")
        uris = [f'--set=radio.uris.{role}="{bench.uri}"' for role in roles]
        with pytest.raises(SystemExit) as ended:
            main(["restore", "fmcomms5", *uris, *more])
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("bench", ["fmcomms5"], indirect=True)
@pytest.mark.parametrize(("cap_db", "gain_db"), [(0, -10), (-30, -30), (-89.75, -89.75)])
def test_hil_restore_gives_back_the_rest(bench, restore, cap_db, gain_db):
    def tuning():
        return [
            (c.rate_hz, c.filtering, c.lo_hz.copy(), c.bandwidth_hz.copy(), c.transmitting)
            for c in bench.board.chips
        ] + state_of(bench)

    booted = tuning()
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        radio.configure(settings_for(4, sample_rate_hz=600_000, carrier_hz=900_000_000))
    code, out, _ = restore(bench, f"--set=radio.max_tx_gain_db={cap_db}", "--json")
    assert (code, json.loads(out)["tx_gain_db"]) == (0, {"board": gain_db})
    assert tuning() == booted
    assert (set(bench.state.tx_gain_db), bench.sent().any()) == ({gain_db}, False)
    assert {db for chip in bench.board.chips for db in chip.tones_db} == {MIN_TX_GAIN_DB}


@pytest.mark.parametrize("bench", ["pluto-2r2t"], indirect=True)
def test_hil_restore_undoes_the_trim_of_a_run_that_was_killed(bench):
    (chip,) = bench.board.chips
    chip.set_reference("40000800")
    restore_radio(bench.uri, bench.model, -10)
    assert (chip.reference_hz, bench.state.sample_rate_hz) == (40_000_000, 30_720_000)


@pytest.mark.parametrize("bench", ["ad9361", "fmcomms5"], indirect=True)
def test_an_fmcomms_board_cannot_be_trimmed(bench):
    attributes = (program := other_program(bench))._ctrl.attrs
    assert attributes["xo_correction_available"].value == "[40000000 1 40000000]"
    with pytest.raises(OSError, match="Invalid argument"):
        attributes["xo_correction"].value = "40000400"
    del program
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert radio.info.emulated
        with pytest.raises(NodeFailure, match="cannot be trimmed"):
            radio.configure(settings_for(radio.info.tx_channels, trim_ppm=5))


@pytest.mark.parametrize("bench", ["fmcomms5"], indirect=True)
def test_hil_restore_leaves_a_radio_in_use_alone(bench, restore):
    with closing(IioRadio(bench.uri, bench.model)) as radio:
        assert hears_itself(radio)
        code, _, error = restore(bench)
        assert (code, "board: " in error, "another program" in error) == (4, True, True)
        assert set(bench.state.tx_gain_db) == {-40}
