"""Each process is killed, frozen and cut off in each phase of a real run.

To save start-up, the same nodes serve many runs and recover after each. The time-out is shortened
only once the fault is in place, so that a busy machine raises no alarm before it.
"""

import json
from contextlib import ExitStack, closing, contextmanager
from itertools import product
from unittest import mock

import numpy as np
import psutil
import pytest

from hil._errors import NodeLost
from hil._jobs import start
from hil._jobs.run import run, run_into
from hil._loop.watcher import Watcher
from hil._net.air import AirLines
from hil._processes import launcher
from hil._scenario.load import load
from hil._simulation.air import Air
from hil._simulation.antennas import Antennas
from tests.hil.processes.tools import (
    PATIENCE_S,
    SMALL,
    Cable,
    Command,
    as_options,
    children,
    reserved_port,
)

ROLES = ("radar", "comm_tx", "comm_rx", "solver", "fusion", "air")
PHASES = ("sounding", "selfish: designing", "cooperative: transmitting", "cooperative: fusing")
METHODS = ("selfish", "cooperative")
CALM = SMALL | {"network.timeout_s": 60}


class Hook(Watcher):
    def __init__(self, phase, act, skip=0):
        self.phase, self.act, self.skip = phase, act, skip

    def stage(self, text):
        if text == self.phase:
            self.skip -= 1
            if self.skip == -1:
                self.act()


def loudness(endpoint):
    """The rms ADC counts at comm RX, which hears both transmitters."""
    with closing(AirLines(None, PATIENCE_S)) as lines:
        return np.std(lines.connect(endpoint).call(Antennas.capture, "comm_rx", 8192))


def lose(clients, scenario, folder, role, phase, fault, air_lives=False):
    """Run until `fault` ends it, and check what is left."""
    endpoint = clients.ask("air", Air.open, scenario, {}, 0).result()["radar"]
    listener, heard = clients._links._listener, []

    def strike():
        heard.append(loudness(endpoint))
        fault()
        listener.timeout_s = 0.4

    @contextmanager
    def borrowed(_):
        yield clients
        # So small a run can be over before a process that it no longer needs is missed.
        clients.pause(PATIENCE_S)

    with mock.patch.object(start, "launch", borrowed), pytest.raises(NodeLost) as lost:
        run_into(folder, scenario, METHODS, watcher=Hook(phase, strike))
    listener.timeout_s = scenario.network.timeout_s
    assert (lost.value.role, str(lost.value).split()[0]) == (role, role), phase
    clients._close_services()
    if phase.startswith("cooperative"):
        assert "selfish" in json.loads((folder / "result.json").read_text())["methods"]
        if role != "air" or air_lives:
            assert loudness(endpoint) < heard[0] / 10, (role, phase)


@pytest.mark.slow
def test_any_child_killed_in_any_phase_is_named_muted_and_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "MAX_RESTARTS", len(PHASES))
    scenario = load("paper-a", CALM)
    with launcher.launch(scenario) as clients:
        for k, (phase, role) in enumerate(product(PHASES, ROLES)):
            victim = children()[role]
            lose(clients, scenario, tmp_path / str(k), role, phase, victim.kill)
            assert not victim.is_running()
            clients.recover()
    assert not children()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["frozen", "cut off"])
def test_any_process_silenced_in_any_phase_is_named_muted_and_rejoins(fault, tmp_path):
    with ExitStack() as stack:
        port = stack.enter_context(reserved_port())
        ways = {}
        for role in ROLES:
            cable = stack.enter_context(closing(Cable(port)))
            options = as_options(CALM | {"network.coordinator": f"tcp://127.0.0.1:{cable.port}"})
            words = ["air"] if role == "air" else ["node", role]
            command = stack.enter_context(Command(tmp_path / role, *words, *options))
            process = psutil.Process(command.pid)
            frozen = fault == "frozen"
            ways[role] = (process.suspend, process.resume) if frozen else (cable.cut, cable.mend)
        scenario = load("paper-a", CALM | {"network.coordinator": f"tcp://127.0.0.1:{port}"})
        clients = stack.enter_context(launcher.launch(scenario))
        for k, (phase, role) in enumerate(product(PHASES, ROLES)):
            silence, mend = ways[role]
            lose(clients, scenario, tmp_path / str(k), role, phase, silence, air_lives=not frozen)
            mend()
            clients.recover()


@pytest.mark.slow
def test_with_cycles_the_loop_goes_on_after_a_child_is_killed():
    hook = Hook("selfish: transmitting", lambda: children()["comm_tx"].kill(), skip=1)
    result = run(load("paper-a", CALM), ["selfish"], cycles=3, watcher=hook).result
    assert result.cycles == 3
    assert any("comm_tx was lost in cycle 1 and rejoined" in text for text in result.warnings)
    assert not children()


@pytest.mark.slow
def test_processes_give_the_numbers_of_one_process():
    scenario = load("paper-a", CALM)
    apart, together = (run(scenario, METHODS, in_process=each).result for each in (False, True))
    for method in METHODS:
        for figure in ("eip_measured", "rate_measured", "recovery_error"):
            expected = getattr(together.methods[method], figure)
            assert getattr(apart.methods[method], figure) == pytest.approx(expected, rel=1e-6)
