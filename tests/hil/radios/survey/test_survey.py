"""Doctor's checks of a whole rig, against what was put into the simulated room."""

import re
from contextlib import closing

import pytest

from hil._jobs.doctor import diagnose
from hil._net.clients import Direct
from hil._radios.sim import SimRadio
from hil._radios.survey import crystals, interference, streams
from hil._radios.survey.bench import Bench
from hil._radios.survey.ports import check_images, check_ports
from hil._radios.survey.tones import Tones
from hil._scenario.clocks import on_one_reference
from hil._scenario.load import load
from hil._simulation.air import Air
from sim_backend._radio import SimulatedRadio
from tests.hil.simulation.miswired import miswire

QUIET = {"impairments.wifi_duty": 0}


def bench_of(changes=None, preset="pluto-room", seed=0):
    scenario, air = load(preset, changes or {}, seed=seed), Air()
    radios = {name: SimRadio(Direct(air.antennas), name) for name in air.open(scenario, {}, 0)}
    return Bench(scenario, radios), air.antennas.medium


def numbers(text):
    return [float(found) for found in re.findall(r"[-+]?\d+\.?\d*", text)]


@pytest.fixture
def _brief(monkeypatch):
    monkeypatch.setattr(interference, "_LISTEN_S", 0.05)
    monkeypatch.setattr(crystals, "_SEGMENTS", 16)
    monkeypatch.setattr(streams, "_BLOCKS", 30)


def loosen(medium, board, side, channel, loss_db):
    traces = getattr(medium.radios[board].state.hardware, f"_{side.lower()}_traces")
    traces[channel] *= 10 ** (-loss_db / 20)


@pytest.mark.parametrize(
    ("board", "side", "channel", "loss_db", "told"),
    [
        ("radar", "TX", 1, 30, "weaker"),
        ("radar", "RX", 0, 30, "weaker"),
        ("comm_tx", "TX", 1, 200, "weaker"),
        ("comm_rx", "RX", 1, 200, "heard no transmitter"),
    ],
)
def test_a_loose_or_dead_port_is_named_and_no_other(board, side, channel, loss_db, told):
    bench, medium = bench_of({"impairments.tone_db": 40})
    loosen(medium, board, side, channel, loss_db)
    (found,) = (f for f in check_ports(Tones(bench)) if f.status != "ok")
    assert (found.radio, found.detail[:3]) == (board, f"{side}{channel + 1}")
    assert told in found.detail


@pytest.mark.parametrize(("image_db", "status"), [(-20, "warning"), (-28, "ok")])
def test_each_receivers_image_is_measured(image_db, status):
    bench, medium = bench_of(QUIET | {"impairments.iq_image_db": image_db})
    found = list(check_images(Tones(bench)))
    assert [f.status for f in found] == [status] * 4
    for f in found:
        channel, *_, measured_db = numbers(f.detail)
        image = medium.radios[f.radio].state.hardware.rx_image[int(channel) - 1]
        assert 10 ** (measured_db / 20) == pytest.approx(abs(image), rel=0.25)


def test_an_outside_tone_does_not_pass_for_a_dead_transmitter_that_has_no_twin():
    bench, medium = bench_of({"impairments.tone_db": 40, "radio.sync": "tracked"}, "pluto-1x1")
    loosen(medium, "comm_tx", "TX", 0, 200)
    (found,) = (f for f in check_ports(Tones(bench)) if f.status != "ok")
    assert (found.radio, "heard by no receiver" in found.detail) == ("comm_tx", True)


@pytest.mark.parametrize("cap_db", [-10, -45.1])
def test_tones_stay_under_the_cap_and_end_in_silence(monkeypatch, cap_db):
    bench, medium = bench_of({"radio.max_tx_gain_db": cap_db})
    gains_db, set_gain = [], SimulatedRadio.set_gain

    def watch(radio, side, channel, gain_db):
        gains_db.append(gain_db if side == "tx" else -90)
        set_gain(radio, side, channel, gain_db)

    monkeypatch.setattr(SimulatedRadio, "set_gain", watch)
    Tones(bench)
    assert -50 < max(gains_db) <= cap_db
    assert not any(medium.radios[board].state.radiating for board in ("radar", "comm_tx"))


@pytest.mark.usefixtures("_brief")
@pytest.mark.parametrize(("ramp", "warm"), [(0.04, True), (3, False)])
def test_crystals_are_measured_against_their_median(ramp, warm):
    bench, medium = bench_of({"impairments.drift_ppm_s": ramp})
    found = list(crystals.check_crystals(Tones(bench)))
    truth = [medium.radios[f.radio].state.hardware.crystal for f in found]
    offsets, drifts = ([1e6 * getattr(c, name) for c in truth] for name in ("error", "ramp_per_s"))
    for finding, offset, drift in zip(found, offsets, drifts, strict=True):
        assert numbers(finding.detail)[1] == pytest.approx(drift - sorted(drifts)[1], abs=0.01)
        if warm:
            assert numbers(finding.detail)[0] == pytest.approx(offset - sorted(offsets)[1], abs=0.4)
    assert all("warmed up" in f.detail for f in found) == warm


def references(monkeypatch, keys, **mistakes):
    miswire(monkeypatch, **mistakes)
    bench, medium = bench_of(keys | {"impairments.drift_ppm_s": 0.5})
    tones, groups = Tones(bench), on_one_reference(bench.scenario)
    found = [f for group in groups for f in crystals.check_reference(tones, group)]
    assert [f.radio for f in found] == [board for group in groups for board in group]
    return {f.radio: f.detail for f in found if f.status != "ok"}, medium


def test_boards_that_are_off_the_reference_or_unheard_are_named_and_no_others(monkeypatch):
    keys = {"radar.rx": 8, "comm.tx": 4}
    failed, medium = references(
        monkeypatch, keys, off_reference=("radar-1",), unplugged=("radar-3",)
    )
    assert list(failed) == ["radar-1", "radar-3"]
    assert "it is off the reference" in failed["radar-1"]
    assert "unheard" in failed["radar-3"]
    off, on = (medium.radios[b].state.hardware.crystal for b in ("radar-1", "radar-2"))
    ppm = 1e6 * (off.error_at(medium.now_s) - on.error_at(medium.now_s))
    assert numbers(failed["radar-1"])[0] == pytest.approx(ppm, abs=1)


def test_of_two_boards_that_disagree_neither_is_blamed_alone(monkeypatch):
    failed, _ = references(monkeypatch, {"comm.rx": 4}, off_reference=("comm_rx-2",))
    assert list(failed) == ["comm_rx-1", "comm_rx-2"]
    assert all("one of the two" in detail for detail in failed.values())


def test_one_board_has_no_other_crystal_to_be_measured_against():
    assert not list(crystals.check_crystals(Tones(bench_of(preset="fmcomms5")[0])))


@pytest.mark.usefixtures("_brief")
def test_a_quiet_room_is_only_noise():
    found = list(interference.check_interference(bench_of(QUIET)[0]))
    assert [(f.status, f.detail) for f in found] == [("ok", "only noise at 2450 MHz")] * 2


@pytest.mark.usefixtures("_brief")
def test_a_tone_is_measured_and_a_carrier_without_it_is_suggested():
    for found in interference.check_interference(bench_of(QUIET | {"impairments.tone_db": 20})[0]):
        assert (found.status, found.detail[:6]) == ("warning", "a tone")
        assert numbers(found.detail)[0] == pytest.approx(20, abs=1.5)
        assert "radio.carrier_hz = 2481e6" in found.remedy


@pytest.mark.slow
@pytest.mark.parametrize(("width_hz", "told"), [(20e6, "= 2481e6"), (1e9, "no quieter")])
def test_bursts_are_measured_and_only_a_quieter_carrier_is_suggested(monkeypatch, width_hz, told):
    monkeypatch.setattr("sim_backend._interference._WIFI_HZ", width_hz)
    monkeypatch.setattr(interference, "_LISTEN_S", 0.15)
    for found in interference.check_interference(bench_of({"impairments.wifi_duty": 0.4})[0]):
        level_db, share, _ = numbers(found.detail)
        assert (level_db, share) == (pytest.approx(25, abs=2), pytest.approx(40, abs=10))
        assert told in found.remedy


@pytest.mark.slow
@pytest.mark.usefixtures("_brief")
def test_a_link_that_is_too_slow_fails_with_a_rate_that_holds():
    changes, load = {"impairments.host_delay_s": 0.01}, streams.StreamLoad(0.05, 4, 12)
    assert {f.status for f in streams.check_streams(bench_of(changes)[0], load)} == {"ok"}
    slow = bench_of(changes | {"impairments.link_mb_s": 6.5})[0]
    found = next(f for f in streams.check_streams(slow, load) if f.radio == "comm_tx")
    assert found.status == "failed"
    rate_hz = 1e6 * numbers(found.remedy.split("sample_rate_hz = ")[1])[0]
    assert 521e3 <= rate_hz <= 6.5e6 / 8


@pytest.mark.slow
@pytest.mark.iio
def test_pluto_room_passes_every_check_through_the_driver():
    with closing(diagnose(load("pluto-room", {}, backend="iio-sim"), transmit=True)) as findings:
        statuses = [(f.check, f.status) for f in findings if f.check != "throughput"]
    assert sum(check == "processing" for check, _ in statuses) == 1
    statuses = [pair for pair in statuses if pair[0] != "processing"]  # It depends on this host.
    assert {pair for pair in statuses if pair[1] != "ok"} == {("listening", "warning")}
    for check, count in (("stream", 3), ("port", 8), ("crystal", 3)):
        assert statuses.count((check, "ok")) == count
