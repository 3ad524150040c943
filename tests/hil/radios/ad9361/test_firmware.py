"""`hil firmware`."""

import configparser
import json
import tomllib
from ipaddress import IPv4Interface

import pytest

from hil._cli import main
from hil._scenario.load import load


@pytest.fixture
def hil(capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["firmware", *map(str, arguments)])
        return ended.value.code, *capsys.readouterr()

    return run


def units(hil, *arguments):
    code, out, _ = hil(*arguments, "--json")
    assert code == 0
    return json.loads(out)["units"]


def sections(text):
    parser = configparser.ConfigParser()
    parser.read_string(text)
    return parser


def test_each_pluto_gets_a_name_and_a_subnet_of_its_own(hil):
    networks = [sections(unit["config_txt"])["NETWORK"] for unit in units(hil)]
    links = [IPv4Interface(f"{n['ipaddr']}/{n['netmask']}") for n in networks]
    assert len({link.network for link in links}) == len({n["hostname"] for n in networks}) == 3
    for link, network in zip(links, networks, strict=True):
        assert IPv4Interface(network["ipaddr_host"]).ip in link.network
        assert "_" not in network["hostname"]


def test_only_two_channel_plutos_get_the_2r2t_settings(hil):
    assert all("fw_setenv mode 2r2t\n" in unit["boot_script"] for unit in units(hil, "pluto-2x2"))
    assert not any("2r2t" in unit["boot_script"] for unit in units(hil, "pluto-1x1"))


def test_only_plutos_that_share_a_clock_get_the_external_reference(hil):
    for unit in units(hil, "--set", "radio.sync=shared"):
        assert "refclk_source external\n" in unit["boot_script"]
        assert "ad936x_ext_refclk_override '<40000000>'\n" in unit["boot_script"]
        assert sections(unit["config_txt"])["SYSTEM"]["xo_correction"] == "40000000"
    assert not any("external" in unit["boot_script"] for unit in units(hil))


def test_only_the_boards_of_a_stack_get_the_reference_and_usb_is_budgeted(hil):
    stack = "pluto-room", "--set", "radar.rx=8"
    external = ["refclk_source external" in unit["boot_script"] for unit in units(hil, *stack)]
    assert external == [True] * 4 + [False] * 2
    out = hil(*stack)[1]
    assert "Feed radar-1, radar-2, radar-3, radar-4 from one 40 MHz reference" in out
    assert "at most 3 on a USB controller, which takes 2" in out


def test_the_scenarios_addresses_are_kept_and_others_avoid_them(hil):
    found = units(hil, "--set", 'radio.uris.comm_rx="ip:192.168.11.10"')
    assert [unit["address"] for unit in found] == ["192.168.12.1", "192.168.13.1", "192.168.11.10"]
    assert sections(found[2]["config_txt"])["NETWORK"]["ipaddr_host"] == "192.168.11.11"


def test_the_printed_uris_fit_the_scenario(hil):
    _, out, _ = hil("pluto-1x1", "--set", "radio.sync=shared", "--set", "radar.rx=2")
    uris = tomllib.loads(out[out.index("[radio.uris]") :])["radio"]["uris"]
    changes = {"radio.sync": "shared", "radar.rx": 2} | {
        f"radio.uris.{k}": v for k, v in uris.items()
    }
    assert len(load("pluto-1x1", changes, backend="iio").radio.uris.radar) == 2


def test_config_txt_is_written_with_crlf_and_the_boot_script_without(hil, tmp_path):
    assert hil("--out", tmp_path / "new folder")[0] == 0
    config = (tmp_path / "new folder/radar/config.txt").read_bytes()
    assert config.count(b"\r\n") == config.count(b"\n") > 10
    assert b"\r" not in (tmp_path / "new folder/radar/boot.sh").read_bytes()


def test_if_any_file_exists_none_is_written(hil, tmp_path):
    (tmp_path / "comm_rx").mkdir()
    (tmp_path / "comm_rx/boot.sh").write_text("mine")
    code, _, error = hil("--out", tmp_path)
    assert (code, "never overwritten" in error) == (2, True)
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["mine"]


def test_a_folder_that_cannot_be_made_is_named(hil, tmp_path):
    (tmp_path / "file").touch()
    code, _, error = hil("--out", tmp_path / "file")
    assert (code, "cannot be written" in error) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["paper-a"], "radio.model"),
        (["--set", 'radio.uris.radar="ip:192.168.5.255"'], "192.168.5.255"),
        (
            [
                "--set",
                'radio.uris.radar="ip:10.0.0.1"',
                "--set",
                'radio.uris.comm_tx="ip:10.0.0.2"',
            ],
            "subnet of its own",
        ),
    ],
)
def test_a_rig_that_cannot_work_is_bad_input(hil, arguments, named):
    code, out, error = hil(*arguments)
    assert (code, out) == (2, "")
    assert named in error


def test_other_boards_need_nothing(hil):
    assert units(hil, "fmcomms5") == []
    assert "nothing to do" in hil("fmcomms5")[1]
