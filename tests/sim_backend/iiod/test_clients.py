"""Unmodified pyadi-iio and iio_info meet the emulated radios, and find them as awkward as real."""

import errno
import shutil
import subprocess

import numpy as np
import pytest

from tests.hil.radios.rig import MODELS, NAME, PERIOD, decibels, emulated, line, tone

pytestmark = pytest.mark.iio

every_model = pytest.mark.parametrize("bench", MODELS, indirect=True)


@pytest.fixture
def bench(request):
    with emulated(getattr(request, "param", "pluto")) as made:
        yield made


def client_of(bench):
    import adi

    kind = {"pluto": adi.Pluto, "fmcomms5": adi.FMComms5}.get(bench.model, adi.ad9361)
    sdr = kind(uri=bench.uri)
    sdr.tx_cyclic_buffer = True
    return sdr


@pytest.fixture
def sdr(bench):
    client = client_of(bench)
    yield client
    client.rx_destroy_buffer()
    client.tx_destroy_buffer()


def listen_to_itself(sdr):
    sdr.sample_rate = 2_500_000
    sdr.rx_lo = sdr.tx_lo = 2_450_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 40, -40


def send(sdr, samples):
    sdr.tx_destroy_buffer()
    scaled = np.rint(2**15 * samples)
    sdr.tx(scaled[0] if len(scaled) == 1 else list(scaled))


def heard(sdr, cycles):
    samples = np.atleast_2d(sdr.rx())
    return line(np.stack([samples.real, samples.imag], axis=-1), cycles)


def refused(sdr, name, value):
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(sdr, name, value)


@every_model
def test_iio_info_reads_every_attribute_without_complaint(bench):
    if shutil.which("iio_info") is None:
        pytest.skip("iio_info is not installed; it comes with libiio-utils")
    ran = subprocess.run(["iio_info", "-u", bench.uri], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert bench.medium.radios[NAME].serial in ran.stdout
    assert "ERROR" not in ran.stdout


@every_model
def test_digital_loopback_returns_the_top_12_bits_of_every_channel(bench, sdr):
    channels = len(bench.state.spec.tx)
    words = np.random.default_rng(0).integers(-(2**15), 2**15, (channels, PERIOD, 2))
    sdr.loopback = 1
    if bench.model == "fmcomms5":
        sdr.loopback_chip_b = 1
    send(sdr, words @ [1, 1j] / 2**15)
    wanted, found = (words >> 4) @ [1, 1j], np.atleast_2d(sdr.rx())
    start = np.flatnonzero(wanted[0] == found[0, 0])[0]
    np.testing.assert_array_equal(found, np.roll(wanted, -start, axis=1))


def test_a_stock_pluto_refuses_clamps_and_rounds_as_an_ad9363_does(sdr):
    for name, value in (
        ("rx_lo", 324_000_000),
        ("tx_lo", 3_801_000_000),
        ("tx_hardwaregain_chan0", 0.25),
        ("tx_hardwaregain_chan0", -90),
        ("gain_control_mode_chan0", "automatic"),
        ("sample_rate", 62_000_000),
    ):
        refused(sdr, name, value)
    sdr.rx_rf_bandwidth, sdr.tx_rf_bandwidth, sdr.tx_hardwaregain_chan0 = 40_000_000, 1, -20.1
    assert (sdr.rx_rf_bandwidth, sdr.tx_rf_bandwidth) == (20_000_000, 200_000)
    assert sdr.tx_hardwaregain_chan0 == -20
    errors = set()
    for wanted in range(3_500_000_000, 3_500_000_010):
        sdr.rx_lo = wanted
        errors.add(abs(sdr.rx_lo - wanted))
    assert 0 < max(errors) < 5


@pytest.mark.parametrize("bench", ["pluto-2r2t"], indirect=True)
def test_a_two_channel_pluto_has_half_the_rate_and_gain_tables_by_band(sdr):
    refused(sdr, "sample_rate", 31_000_000)
    sdr.gain_control_mode_chan1 = "manual"
    for carrier, low, high in ((900, -1, 73), (2400, -3, 71), (5800, -10, 62)):
        sdr.rx_lo = carrier * 10**6
        refused(sdr, "rx_hardwaregain_chan1", high + 1)
        sdr.rx_hardwaregain_chan1 = -50
        assert sdr.rx_hardwaregain_chan1 == low


def test_low_rates_need_the_filter(sdr):
    rate = sdr._ctrl.find_channel("voltage0").attrs["sampling_frequency"]
    refused(rate, "value", "1000000")
    sdr.sample_rate = 1_000_000
    assert sdr.sample_rate == pytest.approx(1_000_000, abs=1)
    refused(sdr._ctrl.find_channel("out").attrs["voltage_filter_fir_en"], "value", "0")
    refused(sdr._ctrl.attrs["filter_fir_config"], "value", "RX 3 GAIN 0 DEC 2\n1,1\n")


def test_until_it_is_manual_the_gain_follows_the_signal_and_not_the_client(sdr):
    listen_to_itself(sdr)
    sdr.gain_control_mode_chan0 = "slow_attack"
    sdr._ctrl.find_channel("voltage0").attrs["hardwaregain"].value = "5"
    assert sdr.rx_hardwaregain_chan0 == 40
    send(sdr, tone(64))
    assert 400 < abs(heard(sdr, 64)[0]) < 600


def test_the_two_channel_class_finds_no_second_channel_on_a_stock_pluto(bench):
    import adi

    with pytest.raises(Exception, match="voltage2 not found"):
        adi.ad9361(uri=bench.uri).rx()


@pytest.mark.parametrize(("blocks", "stale"), [(None, 3), (1, 0)])
def test_queued_blocks_are_stale(bench, sdr, blocks, stale):
    listen_to_itself(sdr)
    if blocks:
        sdr._rxadc.set_kernel_buffers_count(blocks)
    send(sdr, tone(64))
    sdr.rx()
    bench.medium.settle(0.01)
    send(sdr, tone(200))
    old = [decibels(heard(sdr, 64)[0]) > 20 for _ in range(5)]
    assert old == [True] * stale + [False] * (5 - stale)
    sdr._rxadc.set_kernel_buffers_count(2)
    assert bench.board.adc.blocks == (blocks or 4)


def test_a_new_buffer_starts_with_what_the_last_one_left(sdr):
    listen_to_itself(sdr)
    send(sdr, tone(64))
    last = sdr.rx()
    sdr.rx_destroy_buffer()
    np.testing.assert_array_equal(sdr.rx()[:16], last[-16:])


def starts(seed):
    with emulated("pluto", seed) as bench:
        sdr = client_of(bench)
        listen_to_itself(sdr)
        found = []
        for _ in range(6):
            send(sdr, tone(1))
            found.append(heard(sdr, 1)[0])
            sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()
    return found


def test_buffers_start_at_random_and_the_seed_repeats_them_exactly():
    first = starts(0)
    assert np.ptp(np.angle(first)) > 1
    assert starts(0) == first != starts(1)


def test_the_tone_returns_when_the_buffer_goes(bench, sdr):
    listen_to_itself(sdr)
    sdr.dds_single_tone(-2_500_000 // 16, 0.5)
    np.testing.assert_allclose(bench.sent(), tone(-64) * bench.sent()[0, 0] / 0.5, atol=2e-3)
    send(sdr, 0 * tone(1))
    assert not bench.sent().any()
    sdr.tx_destroy_buffer()
    assert decibels(heard(sdr, -64)[0]) > 30


def test_a_buffer_that_is_not_cyclic_is_over_before_a_capture(sdr):
    listen_to_itself(sdr)
    sdr.tx_cyclic_buffer = False
    send(sdr, tone(64))
    assert decibels(heard(sdr, 64)[0]) < 0


def latched(device, bit):
    found = bool(device.reg_read(0x80000088) & bit)
    device.reg_write(0x80000088, bit)
    return found


@pytest.mark.parametrize(("rate", "gaps"), [(600_000, False), (10_000_000, True)])
def test_the_status_registers_tell_a_rate_that_usb_cannot_carry(sdr, rate, gaps):
    sdr.sample_rate, sdr.rx_buffer_size, sdr.tx_cyclic_buffer = rate, 2**16, False
    for move, device, bit in (
        (sdr.rx, sdr._rxadc, 4),
        (lambda: sdr.tx(np.zeros(2**16, complex)), sdr._txdac, 1),
    ):
        move()
        assert latched(device, bit)
        for _ in range(10):
            move()
        assert latched(device, bit) == gaps


def test_a_refill_clears_the_overflow_flag_as_the_kernel_does(bench, sdr):
    sdr.sample_rate, sdr.rx_buffer_size = 1_000_000, 2**14
    sdr.rx()
    latched(sdr._rxadc, 4)
    bench.medium.settle(1.0)
    assert sdr._rxadc.reg_read(0x80000088) & 4
    sdr.rx()
    assert not sdr._rxadc.reg_read(0x80000088) & 4


def test_two_clients_share_the_blocks_of_one_stream_between_them(bench, sdr):
    listen_to_itself(sdr)
    send(sdr, tone(1 / 64, count=64 * PERIOD))
    sdr.rx_buffer_size = 4 * PERIOD

    def step(between):
        before = sdr.rx()
        between()
        return np.angle(np.vdot(before, sdr.rx()))

    assert step(lambda: None) == pytest.approx(2 * np.pi / 16, abs=0.02)
    other = client_of(bench)
    other.rx()
    assert step(other.rx) == pytest.approx(2 * 2 * np.pi / 16, abs=0.02)
    other.rx_destroy_buffer()


def test_rssi_is_the_input_in_minus_dbm_whatever_the_rx_gain(bench, sdr):
    listen_to_itself(sdr)
    send(sdr, tone(64))
    rssi = sdr._ctrl.find_channel("voltage0").attrs["rssi"]
    wanted_db = -(1 - 6 - 40 - 30)
    for rx_db, tx_db in ((40, -40), (50, -40), (40, -30)):
        sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = rx_db, tx_db
        assert float(rssi.value.removesuffix(" dB")) == pytest.approx(wanted_db - tx_db - 40, abs=1)


@pytest.mark.parametrize(("output", "other"), [(False, "B_BALANCED"), (True, "B")])
def test_only_the_first_port_is_wired(sdr, output, other):
    listen_to_itself(sdr)
    send(sdr, tone(64))
    port = sdr._ctrl.find_channel("voltage0", output).attrs["rf_port_select"]
    refused(port, "value", "D")
    for name, audible in ((other, False), (port.value, True)):
        port.value = name
        sdr.rx_destroy_buffer()
        assert (decibels(heard(sdr, 64)[0]) > 20) == audible


def test_registers_keep_their_values_and_the_chip_names_itself(sdr):
    assert sdr._ctrl.reg_read(0x37) & 0xF8 == 0x08
    sdr._ctrl.reg_write(0x3F5, 0x141)
    sdr._txdac.reg_write(0x80000008, 0xDEADBEEF)
    assert (sdr._ctrl.reg_read(0x3F5), sdr._txdac.reg_read(0x80000008)) == (0x41, 0xDEADBEEF)
    assert sdr._rxadc.reg_read(0x80000008) == 0


def test_attributes_have_the_sysfs_file_names_that_gnu_radio_asks_for(sdr):
    names = {a.filename for channel in sdr._ctrl.channels for a in channel.attrs.values()}
    assert names >= {
        "out_altvoltage0_RX_LO_frequency",
        "out_altvoltage1_TX_LO_frequency",
        "in_voltage_sampling_frequency",
        "in_voltage_quadrature_tracking_en",
        "in_voltage0_gain_control_mode",
        "in_voltage0_rf_port_select",
        "out_voltage0_hardwaregain",
        "out_voltage_rf_bandwidth",
    }


def test_the_bandwidths_place_the_analogue_filters(sdr):
    """UG-570: third-order Butterworths at 1.6 and 1.4 times half of it, and poles at 5 and 2.5."""
    listen_to_itself(sdr)
    send(sdr, tone(256))
    wide = decibels(heard(sdr, 256)[0])
    for name, corner, pole in (("tx_rf_bandwidth", 1.6, 5), ("rx_rf_bandwidth", 1.4, 2.5)):
        setattr(sdr, name, 625_000)
        sdr.rx_destroy_buffer()
        loss_db = 10 * np.log10((1 + (2 / corner) ** 6) * (1 + (2 / pole) ** 2))
        assert decibels(heard(sdr, 256)[0]) == pytest.approx(wide - loss_db, abs=0.5)
        setattr(sdr, name, 18_000_000)


def test_a_second_client_finds_the_cyclic_buffer_busy(bench, sdr):
    send(sdr, tone(64))
    with pytest.raises(OSError, match="busy") as failure:
        send(client_of(bench), tone(64))
    assert failure.value.errno == errno.EBUSY


def test_a_block_that_takes_longer_than_half_the_time_out_never_comes(sdr):
    sdr.sample_rate, sdr.rx_buffer_size = 521_000, 3 * 521_000
    with pytest.raises(TimeoutError):
        sdr.rx()


def test_calibration_tones_follow_the_calibration_mode(bench, sdr):
    def tones_after(mode, name, value):
        sdr._ctrl.attrs["calib_mode"].value = mode
        bench.board.chips[0].tones_db.clear()
        setattr(sdr, name, value)
        return set(bench.board.chips[0].tones_db)

    assert tones_after("auto", "tx_lo", 2_400_000_000) == set()
    assert tones_after("auto", "tx_lo", 900_000_000) == {-10}
    assert tones_after("manual", "tx_lo", 2_400_000_000) == set()
    assert tones_after("manual", "sample_rate", 4_000_000) == {-10}
    assert tones_after("manual", "tx_rf_bandwidth", 4_000_000) == {-10}
    assert tones_after("manual_tx_quad", "sample_rate", 5_000_000) == set()


def test_powering_the_lo_down_ends_the_carrier_and_loses_its_phase(bench, sdr):
    switch, before = sdr._ctrl.find_channel("TX_LO", True).attrs["powerdown"], bench.state
    switch.value = "1"
    assert not bench.state.powered
    switch.value = "0"
    assert bench.state.powered
    assert bench.state.tx_response(0) != pytest.approx(before.tx_response(0))


def test_xo_correction_moves_the_carrier_and_the_sample_clock(bench, sdr):
    sdr._ctrl.attrs["xo_correction"].value = "40000400"
    assert bench.state.tx_lo[0].frequency_hz == pytest.approx(2.45e9 - 24_500, abs=5)
    assert bench.state.sample_rate_hz == pytest.approx(30.72e6 - 307.2, abs=0.1)


def test_the_fpga_decimates_by_eight(sdr):
    listen_to_itself(sdr)
    sdr.rx_dec8_filter_en = True
    send(sdr, tone(4))
    assert decibels(heard(sdr, 32)[0]) > 30


def test_loopback_2_sends_out_what_is_heard(bench, sdr):
    assert not bench.sent().any()
    sdr.loopback = 2
    assert bench.sent().any()


@pytest.mark.parametrize("bench", ["fmcomms5"], indirect=True)
def test_after_a_retune_chip_b_lags_until_multichip_sync(bench, sdr):
    import ad9361

    def aligned():
        return np.allclose(bench.sent()[0], bench.sent()[2])

    send(sdr, tone(64, 4))
    assert aligned()
    sdr.rx_lo_chip_b = 900_000_000
    assert not aligned()
    ad9361.fmcomms5_multichip_sync(sdr.ctx, 3)
    assert aligned()


@every_model
def test_the_host_can_mute_a_board_under_its_client(bench, sdr):
    send(sdr, tone(64, len(bench.state.spec.tx)))
    assert not bench.muted
    bench.emulator.mute(NAME)
    assert bench.dark
    sdr.tx_destroy_buffer()
    assert bench.dark
