import os
import signal
import socket

import psutil
import pytest

from hil._errors import BadInput, NodeLost
from hil._processes import launcher
from hil._processes.launcher import launch
from hil._scenario.load import load
from hil._simulation.air import Air
from tests.hil.processes.tools import PATIENCE_S, SMALL, children, gone, reserved_port


def test_a_board_is_one_process_on_loopback_with_one_thread_from_any_folder(monkeypatch, tmp_path):
    for name in ("solver", "hil", "zmq"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    monkeypatch.chdir(tmp_path)
    with launch(load("fmcomms5")):
        started = children()
        assert set(started) == {"radar+comm_tx+comm_rx", "solver", "fusion", "air"}
        assert {p.environ()["OPENBLAS_NUM_THREADS"] for p in started.values()} == {"1"}
        sockets = [each for p in started.values() for each in p.net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        for process in started.values():
            assert not [m.path for m in process.memory_maps() if "matplotlib" in m.path]
    assert not any(process.is_running() for process in started.values())


@pytest.mark.slow
def test_a_child_is_restarted_only_so_often_and_the_error_leaves_no_process(monkeypatch):
    monkeypatch.setattr(launcher, "MAX_RESTARTS", 1)
    scenario, seen = load("fmcomms5", {"network.timeout_s": 600}), []

    def lose_the_air_twice():
        with launch(scenario) as clients:
            for _ in range(2):
                assert clients.ask("air", Air.open, scenario, {}, 0).result()
                seen.extend(children().values())
                children()["air"].kill()
                with pytest.raises(NodeLost, match=r"^air was killed by SIGKILL$"):
                    clients.pause(PATIENCE_S)
                clients.recover()

    with pytest.raises(NodeLost, match="air was lost again"):
        lose_the_air_twice()
    assert len(seen) == 8
    assert not any(process.is_running() for process in seen)


def test_a_child_that_cannot_start_is_named_with_its_last_words(monkeypatch, tmp_path):
    (tmp_path / "zmq.py").write_text("raise ImportError('libzmq is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    expected = r"^\S+ ended with exit code 1: ImportError: libzmq is broken$"
    with pytest.raises(NodeLost, match=expected), launch(load("fmcomms5")):
        pass
    assert not children()


def test_a_child_frozen_before_it_joins_is_lost_within_the_time_out(monkeypatch):
    class Frozen(launcher.Child):
        def __init__(self, roles, *rest):
            super().__init__(roles, *rest)
            if roles == ("air",):
                self._process.send_signal(signal.SIGSTOP)

    monkeypatch.setattr(launcher, "Child", Frozen)
    scenario = load("fmcomms5", {"network.timeout_s": 0.5, "network.join_s": 600})
    with pytest.raises(NodeLost, match="air has been suspended"), launch(scenario):
        pass
    assert not children()


def test_ctrl_c_while_closing_waits_until_every_process_is_gone(monkeypatch):
    end = launcher.Child.end

    def interrupted(child, grace_s):
        os.kill(os.getpid(), signal.SIGINT)
        end(child, grace_s)

    monkeypatch.setattr(launcher.Child, "end", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), launch(load("fmcomms5")):
            started = children()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert all(map(gone, started.values()))


def test_with_a_coordinator_address_nothing_is_started_and_the_missing_are_named(capsys):
    before = psutil.Process().children()
    with reserved_port() as port:
        network = {"network.coordinator": f"tcp://127.0.0.1:{port}", "network.join_s": 1}
        with pytest.raises(NodeLost) as lost, launch(load("paper-a", SMALL | network)):
            pass
    names = "air, radar, comm_tx, comm_rx, solver and fusion"
    assert str(lost.value) == f"{names} did not join within 1 s (network.join_s)"
    assert capsys.readouterr().err == f"waiting at tcp://127.0.0.1:{port} for {names}\n"
    assert psutil.Process().children() == before


def test_a_port_that_is_taken_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        scenario = load("paper-a", {"network.coordinator": address})
        with pytest.raises(BadInput, match=f"cannot listen on {address}"), launch(scenario):
            pass
