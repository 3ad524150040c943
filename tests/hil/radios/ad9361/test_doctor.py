"""`hil doctor`, on sound emulated radios and on ones with a fault each."""

import json
import socket
from dataclasses import replace
from itertools import count

import pytest

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._cli import main
from hil._errors import NodeFailure
from hil._radios.ad9361.checkup import Checkup
from hil._scenario.schema import Radio
from sim_backend._iiod.dac import Dac
from tests.hil.radios.rig import NAME, emulated

needs_iio = pytest.mark.iio


@pytest.fixture(autouse=True)
def _short_captures(monkeypatch):
    monkeypatch.setattr("hil._radios.ad9361.checkup._TIMED_SAMPLES", 1024)


@pytest.fixture
def hil(capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    monkeypatch.setattr("hil._radios.survey.interference._LISTEN_S", 0.01)
    monkeypatch.setattr("hil._radios.ad9361.checkup._LEAST_MB_S", 1e-9)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["doctor", *arguments])
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def bench():
    with emulated("pluto-2r2t") as made:
        yield made


def examine(bench, model="pluto-2r2t", seconds=0.001, **radio):
    clock = count(0, seconds).__next__
    return Checkup(Radio(backend="iio", model=model, **radio), clock).examine(NAME, bench.uri)


def failure(findings):
    *passed, last = findings
    assert "failed" not in [finding.status for finding in passed]
    assert last.status == "failed"
    assert last.remedy
    return last


@needs_iio
@pytest.mark.parametrize(
    ("preset", "radios"), [("pluto-1x1", 3), ("pluto-2x2", 3), ("fmcomms5", 1)]
)
def test_emulated_radios_pass_every_check(hil, preset, radios):
    code, out, _ = hil(preset, "--backend", "iio-sim", "--json")
    report = json.loads(out)
    assert (code, report["ok"]) == (0, True)
    passed = [check["check"] for check in report["checks"] if check["status"] == "ok"]
    for name in ("reachable", "model", "firmware", "channels", "throughput", "loopback"):
        assert passed.count(name) == radios


@needs_iio
def test_a_checkup_never_raises_the_tx_gain(bench, monkeypatch):
    radio, gains = bench.medium.radios[NAME], set()
    set_gain = radio.set_gain

    def watch(side, channel, gain_db):
        gains.add((side, gain_db))
        set_gain(side, channel, gain_db)

    monkeypatch.setattr(radio, "set_gain", watch)
    assert {finding.status for finding in examine(bench)} == {"ok"}
    assert {gain_db for side, gain_db in gains if side == "tx"} == {MIN_TX_GAIN_DB}
    assert bench.dark
    assert bench.board.chips[0].loopback == 0


@needs_iio
def test_a_radio_that_is_away_or_counted_twice_exits_4_and_the_rest_are_checked(hil, bench):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        away = f"ip:127.0.0.1:{silent.getsockname()[1]}"
        alias = bench.uri.replace("127.0.0.1", "localhost")
        uris = {"radar": away, "comm_tx": bench.uri, "comm_rx": alias}
        options = [f'--set=radio.uris.{role}="{uri}"' for role, uri in uris.items()]
        code, out, error = hil("--backend", "iio", *options)
    assert (code, error) == (4, "hil: failed: radar reachable, comm_rx identity\n")
    assert "Check the power" in out
    assert "came back unchanged" in out


def test_real_radios_need_their_uris(hil):
    code, out, error = hil("--backend", "iio")
    assert (code, out) == (2, "")
    assert "radio.uris.radar" in error


@needs_iio
def test_on_the_sim_backend_no_uri_is_contacted(hil, bench):
    code, out, _ = hil("--set", f'radio.uris.radar="{bench.uri}"')
    assert (code, "no radios to check" in out) == (0, True)
    assert not bench.muted


def test_missing_libraries_exit_4_with_their_command(hil, monkeypatch):
    def missing(model):
        raise NodeFailure("libiio is missing. Run: sudo apt install libiio0")

    monkeypatch.setattr("hil._jobs.doctor.require_libraries", missing)
    code, out, _ = hil("--backend", "iio-sim", "--json")
    (check,) = json.loads(out)["checks"]
    assert (code, check["detail"]) == (4, "libiio is missing")
    assert check["remedy"] == "Run: sudo apt install libiio0"


@needs_iio
def test_another_kind_of_board_fails_the_model_check(bench):
    assert failure(examine(bench, "fmcomms5")).check == "model"


@needs_iio
def test_a_stock_pluto_fails_the_channel_count():
    with emulated("pluto") as bench:
        found = failure(examine(bench))
    assert (found.check, "hil firmware" in found.remedy) == ("channels", True)


@needs_iio
def test_old_firmware_that_lacks_nothing_gets_no_advice(bench):
    bench.board.context.facts["fw_version"] = "v0.32-dirty"
    assert not any(finding.remedy for finding in examine(bench))


@needs_iio
@pytest.mark.parametrize(
    ("facts", "told", "update"),
    [
        ({}, "hil firmware", False),
        ({"fw_version": "v0.32"}, "made by Analog Devices", True),
        ({"fw_version": "v0.32", "hw_model": "PlutoSDR Rev.B (Z7010-AD9363A)"}, "rev C", False),
        ({"fw_version": "v0.32", "hw_model": "PlutoSDR Rev.C (Z7020-AD9361)"}, "clone", False),
        ({"fw_version": "v0.32", "hw_serial": ""}, "ask its vendor", False),
        ({"fw_version": "v0.33-3-gd382-dirty"}, "ask its vendor", False),
        ({"fw_version": "tezuka-0.1.5"}, "ask its vendor", False),
    ],
)
def test_an_update_is_advised_only_for_a_lack_and_never_to_a_clone(facts, told, update):
    with emulated("pluto") as bench:
        bench.board.context.facts |= facts
        remedy = failure(examine(bench)).remedy
    assert (told in remedy, "v0.39" in remedy) == (True, update)
    assert not update or "from its vendor only" in remedy


@needs_iio
@pytest.mark.parametrize("serial", ["", "alike"])
def test_units_are_told_apart_whatever_their_serial_numbers(bench, serial):
    checkup = Checkup(Radio(backend="iio", model="pluto-2r2t"), lambda: 0.0)
    with emulated("pluto-2r2t") as other:
        for made in (bench, other):
            made.board.context.facts["hw_serial"] = serial
        uris = {"a": bench.uri, "b": other.uri, "c": bench.uri.replace("127.0.0.1", "localhost")}
        found = [f for name, uri in uris.items() for f in checkup.examine(name, uri)]
    _, second, third = (f for f in found if f.check == "identity")
    assert (second.status, third.status) == ("warning", "failed")
    assert third.detail.endswith("same unit as a")


@needs_iio
def test_a_carrier_that_the_part_refuses_fails_the_settings(bench):
    chip = bench.board.chips[0]
    chip.profile = replace(chip.profile, carrier_hz=(325e6, 3.8e9))
    assert failure(examine(bench, carrier_hz=5.8e9)).check == "settings"
    assert bench.dark


@needs_iio
def test_a_slow_link_fails_the_throughput(bench):
    assert failure(examine(bench, seconds=5)).check == "throughput"


@needs_iio
def test_one_stuck_data_line_fails_the_loopback(bench, monkeypatch):
    push = Dac.push

    def stuck(dac, owner, data):
        words = bytearray(data)
        words[4::8] = bytes(byte | 0x10 for byte in words[4::8])
        push(dac, owner, words)

    monkeypatch.setattr(Dac, "push", stuck)
    found = failure(examine(bench))
    assert (found.check, "channel 2" in found.detail) == ("loopback", True)
