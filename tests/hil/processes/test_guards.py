"""Bad input to `hil node`, `hil air`, `hil keys` and [network]. No socket can be made here."""

import json
import os
import signal
import stat
from unittest import mock

import pytest

from hil._cli import main
from hil._errors import BadInput
from hil._net.address import Address, parse_address
from hil._net.air import AirLines
from hil._net.keys import DIALER_FILE, read_keys, write_keys

FAR = "tcp://192.0.2.1:5555"
NEAR = "network.coordinator=tcp://127.0.0.1:5555"


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch, tmp_path):
    def refuse(*_):
        pytest.fail("a socket was about to be made")

    monkeypatch.setattr("zmq.Context", refuse)
    monkeypatch.setattr("socket.gethostbyname", refuse)
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    with mock.patch.dict(os.environ):
        yield
    signal.signal(signal.SIGTERM, handler)


def hil(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(words)
    return ended.value.code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"run --set network.coordinator={FAR}", "hil keys"),
        (f"node radar --set network.coordinator={FAR}", "hil keys"),
        (f"air --set network.coordinator={FAR}", "hil keys"),
        (f"run --set {NEAR} --set network.air={FAR}", "network.air: tcp://192.0.2.1"),
        (f"air --set {NEAR} --set network.air={FAR}", "network.air: tcp://192.0.2.1"),
        (f"run --set {NEAR} --set network.keys=nowhere", "network.keys: cannot read"),
        ("run --set network.air=tcp://127.0.0.1:5555", "set network.coordinator"),
        ("node radar", "network.coordinator is not set"),
        ("node sonar", "the roles are radar, comm_tx"),
        ("node air", "`hil air`"),
        ("air", "--backend iio-sim"),
        ("air --backend model", "has no air"),
        (f"air --set {NEAR} --json", "--json"),
    ],
)
def test_bad_input_exits_2_before_any_socket_exists(capsys, words, message):
    code, out, err = hil(capsys, *words.split())
    assert (code, out) == (2, "")
    assert message in err


def test_the_air_of_a_distant_coordinator_must_be_given_an_address(capsys, tmp_path):
    write_keys(tmp_path / "keys")
    words = "air", "--set", f"network.coordinator={FAR}", "--set", "network.keys=keys"
    code, _, err = hil(capsys, *words)
    assert code == 2
    assert "network.air" in err


def test_a_coordinator_cannot_send_a_node_without_keys_beyond_loopback():
    with pytest.raises(BadInput, match="needs keys"):
        AirLines(None, 1).connect(FAR)


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "[::]", "[2001:db8::1]", "lab.invalid", "127.0.0.1.invalid", "127.1", "lo"]
)
def test_only_a_plain_loopback_address_goes_without_keys(host):
    with pytest.raises(BadInput, match="needs keys"):
        parse_address(f"tcp://{host}:5555", None, "network.air")


def test_loopback_is_the_default_and_may_be_written_in_several_ways():
    assert Address().host == "127.0.0.1"
    for host, plain in (("localhost", "127.0.0.1"), ("127.0.0.9",) * 2, ("[::1]",) * 2):
        assert str(parse_address(f"tcp://{host}:9", None, "")) == f"tcp://{plain}:9"


@pytest.mark.parametrize(
    "text",
    [
        "127.0.0.1:5555",
        "tcp://127.0.0.1",
        "tcp://127.0.0.1:0",
        "tcp://127.0.0.1:65536",
        "tcp://*:5555",
        "ipc://socket",
        "tcp://127.0.0.1:1;192.0.2.1:5555",
        "tcp://[1.2]:5555",
    ],
)
def test_an_address_of_another_form_is_refused_with_the_right_one(text):
    with pytest.raises(BadInput, match=r"^network\.air: expected tcp://HOST:PORT"):
        parse_address(text, None, "network.air")


def test_a_name_that_this_host_maps_to_loopback_is_served_on_every_interface(monkeypatch, tmp_path):
    write_keys(tmp_path)
    address = parse_address("tcp://lab.invalid:9", read_keys(tmp_path, DIALER_FILE), "")
    for found, bound in (("127.0.1.1", "0.0.0.0"), ("192.0.2.1", "192.0.2.1")):
        monkeypatch.setattr("socket.gethostbyname", {"lab.invalid": found}.get)
        assert address.interface().host == bound


def test_keys_are_private_new_each_time_and_never_overwritten(capsys, tmp_path):
    code, out, _ = hil(capsys, "keys", "--json")
    paths = [tmp_path / name for name in json.loads(out).values()]
    before = [path.read_bytes() for path in paths]
    assert code == 0
    assert [stat.S_IMODE(p.stat().st_mode) for p in (tmp_path / "keys", *paths)] == [
        0o700,
        0o600,
        0o600,
    ]
    code, _, err = hil(capsys, "keys")
    assert code == 2
    assert "never overwritten" in err
    assert [path.read_bytes() for path in paths] == before
    assert hil(capsys, "keys", "--out", "more")[0] == 0
    assert read_keys("more", DIALER_FILE) != read_keys("keys", DIALER_FILE)


def test_a_key_that_others_can_read_or_that_is_damaged_is_refused(tmp_path):
    _, path = write_keys(tmp_path)
    path.chmod(0o644)
    with pytest.raises(BadInput, match="chmod 600"):
        read_keys(tmp_path, DIALER_FILE)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(BadInput, match="not a key"):
        read_keys(tmp_path, DIALER_FILE)
