"""`hil node` and `hil air`, on loopback and on hosts that are network namespaces made here."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, closing

import pytest

from hil._jobs.run import run
from hil._net.keys import DIALER_FILE, write_keys
from hil._radios.ad9361.driver import IioRadio
from hil._scenario.load import load
from hil._scenario.printing import to_toml
from tests.hil.processes.tools import SMALL, Command, as_options, children, gone, reserved_port

PLACES = {
    "radar": "roof",
    "comm_tx": "mast",
    "comm_rx": "roof",
    "solver": "desk",
    "fusion": "desk",
    "air": "rack",
}
ADDRESSES = {"desk": "10.77.0.1", "rack": "10.77.0.2", "roof": "10.77.0.3", "mast": "10.77.0.4"}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def namespace(host):
    return f"hil-{os.getpid()}-{host}"


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


def on(host, line):
    ip("-n", namespace(host), *line.split())


@pytest.fixture
def lab(stack):
    """Hosts on one switch. No device of theirs is ever in this machine's own namespace."""
    if shutil.which("ip") is None:
        pytest.skip("network namespaces need iproute2")
    try:
        for host in ("switch", *ADDRESSES):
            ip("netns", "add", namespace(host))
            stack.callback(ip, "netns", "delete", namespace(host))
        on("switch", "link add name lan up type bridge")
        for host, address in ADDRESSES.items():
            on("switch", f"link add name {host} type veth peer name eth0 netns {namespace(host)}")
            on("switch", f"link set dev {host} master lan up")
            on(host, f"address add {address}/24 dev eth0")
            on(host, "link set dev eth0 up")
            on(host, "link set dev lo up")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"network namespaces are not permitted here: {error.stderr.strip()}")


@pytest.mark.slow
@pytest.mark.usefixtures("lab")
def test_four_hosts_share_one_file_survive_a_restart_and_name_a_pulled_cable(stack, tmp_path):
    network = {
        "network.coordinator": f"tcp://{ADDRESSES['desk']}:5555",
        "network.air": f"tcp://{ADDRESSES['rack']}:5556",
        "network.timeout_s": 4,
        "network.join_s": 90,
    }
    text = to_toml(load("paper-a", SMALL | network))
    write_keys(tmp_path / "keys")
    shutil.copytree(
        tmp_path / "keys",
        tmp_path / "node-keys",
        ignore=lambda _, names: set(names) - {DIALER_FILE},
    )
    (file := tmp_path / "lab.toml").write_text(text)

    def start(name, host, *words):
        keys = tmp_path / ("node-keys" if words[0] == "node" else "keys")
        words = *words, file, "--set", f"network.keys={keys}"
        prefix = "ip", "netns", "exec", namespace(host)
        return stack.enter_context(Command(tmp_path / name, *words, prefix=prefix))

    def member(role):
        return start(role, PLACES[role], *(["air"] if role == "air" else ["node", role]))

    members = {role: member(role) for role in ("radar", "comm_tx", "solver")}
    first = start("first", "desk", "run", "--method", "selfish", "--json")
    first.reach(lambda: "for air, comm_rx and fusion" in first.err)
    members |= {role: member(role) for role in ("air", "comm_rx", "fusion")}
    assert first.wait() == 0, first.err
    alone = run(load("paper-a", SMALL), ["selfish"], in_process=True).result.methods["selfish"]
    measured = json.loads(first.out)["methods"]["selfish"]["eip_measured"]
    assert measured == pytest.approx(alone.eip_measured, rel=1e-6)

    second = start(
        "second", "desk", "run", "--method", "selfish", "--cycles", "1000000", "--out", "out"
    )
    log = tmp_path / "second/out/cycles.jsonl"

    def cycles():
        return log.read_text().count("\n") if log.exists() else 0

    second.reach(cycles)
    members["comm_rx"].process.kill()
    second.reach(lambda: "comm_rx closed its connection" in second.err)
    before = cycles()
    members["comm_rx"] = member("comm_rx")
    second.reach(lambda: cycles() > before + 1)
    second.process.send_signal(signal.SIGINT)
    assert second.wait() == 130

    third = start("third", "desk", "run", "--set", "burst.repeats=1024", "--set", "burst.blocks=32")
    third.reach(lambda: "sounding" in third.err)
    on("switch", "link set dev mast down")
    assert third.wait() == 4
    assert third.err.endswith("hil: comm_tx has been silent for 4 s\n")
    members["comm_tx"].reach(lambda: "coordinator has been silent" in members["comm_tx"].err)
    assert all(each.process.poll() is None for each in members.values())


@pytest.mark.iio
def test_the_air_alone_serves_radios_at_the_uris_that_it_prints(stack, tmp_path):
    port = stack.enter_context(reserved_port())
    words = "air", "fmcomms5", "--backend", "iio-sim", "--port", port
    air = stack.enter_context(Command(tmp_path / "air", *words, "--json"))
    air.reach(lambda: air.out.endswith("\n"))
    assert json.loads(air.out) == {"uris": {"board": f"ip:127.0.0.1:{port}"}}
    with closing(IioRadio(f"ip:127.0.0.1:{port}", "fmcomms5")) as radio:
        assert radio.capture(1024).shape == (4, 1024, 2)

    another = stack.enter_context(Command(tmp_path / "another", *words))
    assert another.wait() == 2
    assert str(port) in another.err
    air.process.send_signal(signal.SIGINT)
    assert air.wait() == 130


@pytest.mark.slow
@pytest.mark.iio
def test_a_killed_air_is_named_and_not_the_radios_that_it_emulated(stack, tmp_path):
    options = as_options(SMALL | {"radar.rx": 2, "burst.repeats": 128})
    command = stack.enter_context(
        Command(tmp_path, "run", "fmcomms5", "--backend", "iio-sim", *options)
    )
    command.reach(lambda: "sounding" in command.err)
    started = children(command.pid)
    started["air"].kill()
    assert command.wait() == 4
    assert command.err.endswith("hil: air was killed by SIGKILL\n")
    assert all(map(gone, started.values()))
