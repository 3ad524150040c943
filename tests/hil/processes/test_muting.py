"""However `hil run` ends, the radios end muted. They are emulated here, behind the real driver."""

import json
import os
import signal
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._scenario.load import load
from hil._scenario.wiring import stations
from hil._simulation.build import build_medium
from sim_backend._iiod import Emulator
from tests.hil.processes.tools import (
    SMALL,
    Command,
    as_options,
    children,
    gone,
    reserved_port,
    until,
)

pytestmark = pytest.mark.iio

BOARD = SMALL | {"radar.rx": 2, "radio.sync": "shared", "network.timeout_s": 600}
HELD = {"burst.age_s": 600}
"""The run then waits after sounding, with its transmitters keyed."""
WATCHFUL = {"network.timeout_s": 3}


class Bench:
    """Emulated radios in this process, and commands that take them for real ones."""

    def __init__(self, stack, folder, preset):
        self._stack, self._folder, self._preset = stack, folder, preset
        scenario = load(preset, BOARD)
        medium = build_medium(scenario, {})
        self.emulator = stack.enter_context(closing(Emulator(medium)))
        self._uris = {
            f"radio.uris.{role}": self.emulator.uris[station.boards[0].name]
            for station in stations(scenario)
            for role in station.roles
        }
        self.radios = medium.radios
        # A board boots keyed. Muting it here makes `keyed` tell of the run.
        for board in self.radios:
            self.emulator.mute(board)

    def start(self, name, *words, changes):
        options = as_options(BOARD | self._uris | changes)
        words = *words, self._preset, "--backend", "iio", *options
        return self._stack.enter_context(Command(self._folder / name, *words))

    def run(self, changes):
        """Returns once a transmitter is keyed."""
        command = self.start("run", "run", "--method", "selfish", "--out", "out", changes=changes)
        command.reach(self.keyed)
        self.children = children(command.pid)
        self._stack.callback(self._kill_children)
        return command

    def keyed(self):
        states = {name: radio.state for name, radio in self.radios.items()}
        return {name for name, s in states.items() if max(s.tx_gain_db) > MIN_TX_GAIN_DB}

    def muted(self):
        return not self.keyed() and not any(radio.state.powered for radio in self.radios.values())

    def deserted(self):
        return all(map(gone, self.children.values()))

    def _kill_children(self):
        for process in self.children.values():
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def bench(stack, tmp_path):
    return Bench(stack, tmp_path, "fmcomms5")


@pytest.mark.slow
@pytest.mark.parametrize(("capacity", "code"), [(4, 0), (400, 3)], ids=["success", "infeasible"])
def test_a_run_that_ends_by_itself_leaves_the_radio_muted(bench, capacity, code):
    command = bench.run({"comm.capacity": capacity, "burst.age_s": 0.3})
    assert command.wait() == code, command.err
    assert len(bench.children) == 3
    assert bench.muted()
    assert bench.deserted()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)],
    ids=["ctrl-c", "term"],
)
def test_an_interrupted_run_mutes_before_it_exits(bench, tmp_path, send, number):
    command = bench.run(HELD)
    send(command.pid, number)
    assert command.wait() == 130
    assert bench.muted()
    assert bench.deserted()
    assert json.loads((tmp_path / "run/out/manifest.json").read_text())["status"] == "incomplete"


@pytest.mark.slow
def test_the_nodes_of_a_killed_coordinator_mute_and_end_without_waiting_for_their_lease(bench):
    os.killpg(bench.run(HELD).pid, signal.SIGKILL)
    until(bench.deserted)
    assert bench.muted()


@pytest.mark.slow
def test_the_nodes_of_a_frozen_coordinator_mute_when_their_lease_ends(bench):
    command = bench.run(HELD | WATCHFUL)
    os.killpg(command.pid, signal.SIGSTOP)
    until(bench.deserted)
    assert bench.muted()
    os.killpg(command.pid, signal.SIGCONT)
    assert command.wait() == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "fate"),
    [(signal.SIGKILL, "was killed by SIGKILL"), (signal.SIGSTOP, "has been silent for 3 s")],
    ids=["killed", "frozen"],
)
def test_the_coordinator_mutes_the_radio_of_a_lost_node(stack, tmp_path, number, fate):
    bench = Bench(stack, tmp_path, "pluto-2x2")
    command = bench.run(HELD | (WATCHFUL if number == signal.SIGSTOP else {}))
    command.reach(lambda: "selfish: designing" in command.err)
    assert "comm_tx" in bench.keyed()
    bench.children["comm_tx"].send_signal(number)
    assert command.wait() == 4
    assert command.err.endswith(f"hil: comm_tx {fate}\n")
    assert bench.muted()
    assert bench.deserted()


@pytest.mark.slow
def test_the_user_is_warned_of_a_radio_that_nobody_could_mute(bench):
    command = bench.run(HELD)
    command.reach(lambda: "selfish: designing" in command.err)
    uri = bench.emulator.uris["board"]
    bench.emulator.close()
    with reserved_port(int(uri.rpartition(":")[2])):
        bench.children["radar+comm_tx+comm_rx"].kill()
        assert command.wait() == 4
    assert f"{uri} may still be transmitting" in command.err


@pytest.mark.slow
def test_a_node_started_by_hand_keeps_its_own_cap_and_mutes_when_it_is_stopped(stack, bench):
    port = stack.enter_context(reserved_port())
    network = {"network.coordinator": f"tcp://127.0.0.1:{port}"}
    node, *_ = (
        bench.start(role, "node", role, changes=network) for role in ("comm_tx", "solver", "fusion")
    )
    greedy = bench.start("greedy", "run", changes=network | {"radio.max_tx_gain_db": 0})
    assert greedy.wait() == 2
    assert "was started with radio.max_tx_gain_db" in greedy.err

    # With the coordinator frozen and the lease long, only the node itself can mute.
    os.kill(bench.run(network | HELD).pid, signal.SIGSTOP)
    node.process.terminate()
    assert node.wait() == 130
    assert bench.muted()
