"""`hil.Lab` against whole runs, the medium's own state, and what a notebook does to it."""

import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import hil
import solver
from hil._dsp.estimation import mismatch
from hil._modes.cyclic.radar import CyclicRadar
from tests.hil.processes.test_muting import BOARD, Bench
from tests.hil.processes.tools import (
    SMALL,
    Command,
    as_options,
    children,
    gone,
    reserved_port,
    until,
)

BRIEF = {"burst.seconds": 0.3, "network.timeout_s": 60}
TONE = 0.25 * np.exp(2j * np.pi * np.arange(64) / 16) * np.array([[1], [0]])


def figures(lab, design, **options):
    return {k: v for k, v in lab.transmit(design, **options).items() if k != "series"}


def tone_power(lab):
    spectrum = np.fft.fft(lab.capture("comm_rx", 1024)) / 1024
    return (np.abs(spectrum[:, 60:69]) ** 2).sum()


@pytest.fixture
def lab():
    with hil.Lab(overrides=SMALL) as lab:
        yield lab


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("paper-b", {"radio.backend": "model"}),
        ("paper-a", SMALL),
        pytest.param("pluto-2x2", BRIEF, marks=pytest.mark.slow),
        pytest.param("pluto-office", BRIEF, marks=pytest.mark.slow),
    ],
)
def test_sounding_and_then_transmitting_gives_what_a_run_gives(preset, keys):
    methods = ["selfish", "cooperative"]
    whole = hil.run(preset, overrides=keys | {"seed": 3}, methods=methods)
    with hil.Lab(preset, overrides=keys | {"seed": 3}) as lab:
        lab.sound()
        assert {method: figures(lab, method) for method in methods} == whole["methods"]
        assert (lab.gains_db, lab.warnings) == (whole["gains_db"], whole["warnings"])


@pytest.mark.parametrize("method", ["cooperative", "joint", "space-time", "time-division"])
@pytest.mark.parametrize(
    ("preset", "keys"),
    [("pluto-2x2", {"comm.capacity": 2}), ("paper-a", SMALL | {"comm.rate_ratio": 0.5})],
    ids=["sliding", "filters"],
)
def test_solving_the_problem_gives_the_testbeds_own_design(preset, keys, method, labs):
    lab = labs(preset, keys | {"design.inr_db": 0, "comm.capacity": 1})
    design, testbed = solver.solve(lab.problem(), method), lab._session.testbed
    plan = testbed.design(method, lab._sounding)
    np.testing.assert_array_equal(design.covariances, plan.covariances)
    np.testing.assert_array_equal(design.mask, plan.mask)


@pytest.fixture(scope="module")
def labs():
    opened = {}
    with ExitStack() as stack:

        def lab(preset, keys):
            if preset not in opened:
                opened[preset] = stack.enter_context(hil.Lab(preset, overrides=keys))
            return opened[preset]

        yield lab


def test_a_name_a_function_and_a_ready_design_give_the_same_burst():
    with hil.Lab("paper-b", backend="model") as lab:
        named = figures(lab, "space-time")
        ready = figures(lab, solver.solve(lab.problem(), "space-time"))
        own = figures(lab, lambda problem, rng: solver.solve(problem, "space-time"))
    for key in ("eip_measured", "rate_measured", "power"):
        assert [ready[key], own[key]] == pytest.approx([named[key]] * 2, rel=1e-6)


@pytest.mark.slow
def test_a_ready_design_is_never_refreshed_and_carries_a_file(tmp_path):
    (tmp_path / "file").write_bytes(bytes(5000))
    with hil.Lab("pluto-room", overrides=BRIEF) as lab:
        design = solver.solve(lab.problem(), "cooperative")
        lab.wait(1)
        found = lab.transmit(design, seconds=1, send=tmp_path / "file")
    assert found["power"] == pytest.approx(design.power)
    assert found["goodput_bits_s"] > 0
    assert found["series"]["time_s"][-1] == pytest.approx(1, abs=0.3)


def test_soundings_of_a_still_channel_agree_across_settings_and_an_idle_hour():
    still = {"channels.coherence_time_s": None, "radio.gains_db.comm_rx": 30}
    with hil.Lab("pluto-2x2", overrides=still) as lab:
        first = lab.sound()
        lab.set({"comm.capacity": 3, "radar.sampling": 0.25})
        lab.mute()
        lab.wait(3600)
        later, problem = lab.sound(), lab.problem()
    assert later["time_s"] - first["time_s"] == pytest.approx(3600, abs=1)
    assert all(mismatch(first[link], later[link]) < 1e-3 for link in ("H", "G1", "G2"))
    assert (problem.capacity, problem.mask.mean(), lab.gains_db["comm_rx"]) == (3, 0.25, 30)


def test_the_manuals_path_loss_is_the_rooms_at_any_gains(tmp_path):
    links = {
        name: np.full((1, 1, 2, 2), 10**-2.5 + 0j) * [[1, 1], [1, -1]]
        for name in ["H", "G1", "G2", "D"]
    }
    np.savez(tmp_path / "room.npz", **links, times_s=[0.0], frequencies_hz=[2.45e9])
    keys = {"room.file": str(tmp_path / "room.npz"), "radio.sample_rate_hz": 1e6}
    with hil.Lab("pluto-2x2", overrides=keys) as lab:
        for tx_db, rx_db in ((-50, 40), (-42.25, 30)):
            lab.set({"radio.gains_db": {"comm_tx": tx_db, "comm_rx": rx_db}})
            gain = np.mean(np.abs(lab.sound()["H"]) ** 2) * (4.5**2 * 4 / 2) / 0.01
            loss_db = lab.gains_db["comm_tx"] + 170 - 10 * np.log10(1e6 / 5 * gain)
            assert loss_db == pytest.approx(50, abs=0.7)


def test_a_tone_plays_through_a_wait_at_a_fixed_gain_until_it_is_muted(lab):
    lab.play("comm_tx", TONE)
    loud = tone_power(lab)
    lab.wait(0.1)
    lab.set({"radio.gains_db.comm_tx": lab.gains_db["comm_tx"] - 6})
    assert tone_power(lab) / loud == pytest.approx(10**-0.6, rel=0.1)
    lab.mute()
    lab.wait(0.1)
    assert tone_power(lab) < 1e-2 * loud


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda lab: lab.play("comm_tx", 2**14 * TONE), "full scale is 1"),
        (lambda lab: lab.play("comm_tx", TONE.T), r"shape \(2, n\)"),
        (lambda lab: lab.play("comm_tx", TONE * np.nan), "finite"),
        (lambda lab: lab.play("comm_tx", "chirp"), "numbers"),
        (lambda lab: lab.play("comm_rx", TONE), "only 'radar' and 'comm_tx' can play"),
        (lambda lab: lab.capture("radar", 0.5), "whole number"),
        (lambda lab: lab.wait(-1), "from 0"),
        (lambda lab: lab.set({"radio.carrier_hz": 9e8}), "carrier_hz: .* opened again"),
        (lambda lab: lab.set({"radio.gains_db.comm_tx": -3}), "max_tx_gain_db allows"),
        (lambda lab: lab.set({"radio.gains_db.comm_rx": 2.5}), "steps of 1"),
        (lambda lab: lab.transmit("coperative"), "Did you mean"),
        (lambda lab: lab.transmit(np.eye(2)), "solver.Design"),
        (lambda lab: lab.transmit("selfish", send=__file__), "tracked"),
    ],
)
def test_a_refusal_names_its_cause_and_mutes(labs, call, cause):
    lab = labs("paper-b", {"comm.tx": 2, "comm.rx": 2, "radar.tx": 2, "radar.rx": 2})
    lab.play("comm_tx", TONE)
    loud = tone_power(lab)
    with pytest.raises(ValueError, match=cause):
        call(lab)
    assert tone_power(lab) < 1e-2 * loud
    assert not any("opened again" in text for text in lab.warnings)


def test_the_model_has_nothing_to_play_on_and_a_closed_lab_says_so():
    with hil.Lab(backend="model") as lab:
        with pytest.raises(ValueError, match="model backend has no radios to play"):
            lab.play("radar", TONE)
        with pytest.raises(ValueError, match="model backend has no radios to capture"):
            lab.capture("radar", 8)
        with pytest.raises(ZeroDivisionError):
            lab.transmit(lambda problem, rng: 1 / 0)
        lab.set({"comm.capacity": 500})
        with pytest.raises(solver.Infeasible):
            lab.transmit("selfish")
        assert lab.problem().capacity == 500
    lab.mute()
    with pytest.raises(ValueError, match="closed"):
        lab.sound()


def test_ctrl_c_in_a_burst_mutes_and_the_lab_goes_on(lab, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    interrupted.__name__ = "receive"
    medium = lab._session._clients._services["air"].antennas.medium
    with monkeypatch.context() as patch:
        patch.setattr(CyclicRadar, "receive", interrupted)
        with pytest.raises(KeyboardInterrupt):
            lab.transmit("selfish")
    assert not any(radio.state.powered for radio in medium.radios.values())
    assert lab.transmit("selfish")["rate_measured"] == pytest.approx(4, rel=0.15)
    assert any("opened again" in text for text in lab.warnings)


@pytest.mark.slow
@pytest.mark.iio
@pytest.mark.parametrize("ending", ["lab.close(); input()", "del lab; input()", "pass", "kill"])
def test_however_python_ends_no_transmitter_stays_on_and_no_process_behind(tmp_path, ending):
    with ExitStack() as stack:
        bench = Bench(stack, tmp_path, "fmcomms5")
        keys = BOARD | bench._uris
        script = (
            f"import hil; lab = hil.Lab('fmcomms5', backend='iio', overrides={keys})\n"
            f"lab.play('radar', [[0.5, 0.5j]] * 2); print(flush=True); input(); {ending}"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        python = stack.enter_context(subprocess.Popen([sys.executable, "-c", script], **pipes))
        stack.callback(python.kill)
        python.stdout.readline()
        nodes = psutil.Process(python.pid).children()
        assert nodes
        assert bench.keyed()
        if ending == "kill":
            python.send_signal(signal.SIGKILL)
        else:
            python.stdin.write(b"\n")
            python.stdin.flush()
        until(lambda: bench.muted() and all(map(gone, nodes)))


@pytest.mark.slow
@pytest.mark.iio
def test_a_node_that_dies_while_the_lab_is_idle_is_replaced():
    with hil.Lab("fmcomms5", backend="iio-sim", overrides=BOARD) as lab:
        first = lab.sound()
        solver_node = children()["solver"]
        solver_node.kill()
        until(lambda: lab._session._clients._links.absent())
        assert lab.transmit("selfish")["rate_measured"] > 3
        assert mismatch(abs(first["H"]), abs(lab.sound()["H"])) < 1e-2
    assert not children()


@pytest.mark.slow
def test_with_nodes_started_by_hand_it_sends_a_function_and_plays(tmp_path):
    with ExitStack() as stack:
        ports = [stack.enter_context(reserved_port()) for _ in range(2)]
        keys = SMALL | {
            f"network.{name}": f"tcp://127.0.0.1:{port}"
            for name, port in zip(("coordinator", "air"), ports, strict=True)
        }
        roles = ("radar", "comm_tx", "comm_rx", "solver", "fusion")
        for words in [("air",), *(("node", role) for role in roles)]:
            stack.enter_context(Command(tmp_path / words[-1], *words, "paper-a", *as_options(keys)))
        with hil.Lab(overrides=keys) as lab, hil.Lab(overrides=SMALL) as here:
            for design in ("cooperative", lambda problem, rng: solver.solve(problem, "selfish")):
                assert figures(lab, design) == figures(here, design)
            lab.play("comm_tx", TONE)
            assert tone_power(lab) > 100
