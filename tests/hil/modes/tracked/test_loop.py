"""Whole tracked runs in the simulated room. Bursts are short, and figures are for one seed."""

import json
import os
import re
import signal
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.signal import fftconvolve

import hil
from hil._errors import BadInput, NodeFailure
from hil._jobs.replay import replay
from hil._jobs.run import run
from hil._loop import journal
from hil._loop.steps import Sending
from hil._loop.watcher import Watcher
from hil._scenario import units
from hil._scenario.load import load
from sim_backend._scene import Scene
from tests.hil.loop.runs import BOTH, db
from tests.hil.modes.tracked.test_signals import root_cosine
from tests.hil.processes.test_muting import Bench
from tests.hil.processes.tools import Command, as_options, reserved_port, until

BRIEF = {"burst.seconds": 0.4, "radio.background": False, "targets.0.speed_m_s": -1.5}
STOCK = {"radio.model": "pluto", "comm.capacity": 2} | dict.fromkeys(
    ("radar.tx", "radar.rx", "comm.tx", "comm.rx"), 1
)


def brief(overrides=None, methods=("cooperative",), seed=1, **options):
    scenario = load("pluto-room", BRIEF | (overrides or {}), seed=seed)
    return run(scenario, methods, in_process=True, **options)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """With a process for each node, and a file that outlasts one round trip of repairs."""
    folder = tmp_path_factory.mktemp("tracked")
    (folder / "a file.bin").write_bytes(np.random.default_rng(0).bytes(60_000))
    options = {"methods": BOTH, "seed": 1, "send": folder / "a file.bin", "out": folder / "run"}
    return folder, hil.run("pluto-room", overrides=BRIEF, **options)


def eip_from_the_capture(folder, method):
    """As anyone could: a textbook matched filter, and a third difference along the pulses."""

    def kept_power(name, mask):
        meta = json.loads((folder / f"captures/{name}.sigmf-meta").read_text())["global"]
        counts = np.fromfile(folder / f"captures/{name}.sigmf-data", "<i2").reshape(-1, 2, 2)
        samples = (counts @ [1, 1j]).T * units.adc_count(
            scenario, "radar", meta["radcom:rx_gain_db"]
        )
        samples = samples * np.exp(-2j * np.pi * np.arange(samples.shape[1]) / 5)
        candidates = []
        for fraction in np.arange(10) / 10 + 1e-6:
            taps = root_cosine((np.arange(-100, 101) + fraction) / 5) / 5
            filtered = fftconvolve(samples, taps[None], "same", axes=1)
            pulses = filtered[:, : samples.shape[1] // 180 * 180].reshape(2, -1, 180)
            for start in range(180):
                columns = start + 5 * np.arange(32)
                fit = np.linalg.norm(pulses[:, 5:9].mean(axis=1)[:, columns % 180] @ S.conj().T)
                candidates.append((fit, fraction, start, filtered))
        _, _, start, filtered = max(candidates, key=lambda each: each[0])
        times = (
            start + 180 * np.arange(1, filtered.shape[1] // 180 - 2)[:, None] + 5 * np.arange(32)
        )
        kept = filtered[:, times].swapaxes(0, 1)[:, mask]
        each = (np.abs(np.diff(kept, 3, axis=0)) ** 2).sum(axis=1) / 20
        return each[each < 3 * np.median(each)].mean(), filtered.shape[1] / 180

    scenario = load(folder / "scenario.toml")
    S = np.load(folder / "arrays/radar.npz")["S"]
    mask = np.load(folder / f"arrays/cycle00000-design-{method}.npz")["mask"]
    power, pulses = kept_power(f"cycle00000-burst-{method}-radar", mask)
    return power - kept_power("cycle00000-alone-radar", mask)[0], pulses


def test_every_pulse_is_protected_while_the_link_and_the_radar_do_their_jobs(recorded):
    folder, result = recorded
    selfish, row = (result["methods"][method] for method in BOTH)
    assert db(selfish["eip_all_pulses"] / row["eip_all_pulses"]) > 25
    for method, each in result["methods"].items():
        assert abs(db(each["eip_predicted"] / each["eip_all_pulses"])) < 3
        assert 0.02 < each["share_of_pulses_set_aside"] < 0.15
        assert 0.88 * 4 < each["rate_measured"] / (1 - each["share_of_pulses_set_aside"]) < 4
        assert 0.5 < each["lock_s"] < 2
        assert each["inr_lock_db"] < 0
        assert 300e3 < each["goodput_bits_s"] < 711e3
        assert each["speeds_m_s"] == pytest.approx([-1.5], abs=0.1)
        arrived = folder / "run/received" / method / "a file.bin"
        assert arrived.read_bytes() == (folder / "a file.bin").read_bytes()


@pytest.mark.parametrize("method", BOTH)
def test_the_figure_can_be_checked_from_the_capture_and_the_mask(recorded, method):
    folder, result = recorded
    row, (eip, pulses) = result["methods"][method], eip_from_the_capture(folder / "run", method)
    assert abs(db(eip / row["eip_all_pulses"])) < 1.5
    assert pulses * (1 - row["share_of_pulses_set_aside"]) == pytest.approx(row["blocks_used"])


def test_a_replay_decodes_the_file_again_and_gives_the_same_figures(recorded):
    folder, result = recorded
    again = replay(folder / "run", {}, ["cooperative"])[0].result.methods["cooperative"]
    for figure in ("eip_all_pulses", "eip_predicted", "rate_measured", "goodput_bits_s", "lock_s"):
        assert getattr(again, figure) == pytest.approx(result["methods"]["cooperative"][figure])


def test_stock_plutos_work_and_set_nothing_aside_in_a_quiet_band():
    row = brief(STOCK | {"impairments.wifi_duty": 0}).result.methods["cooperative"]
    assert row.eip_all_pulses < 1e-3 * row.power
    assert row.share_of_pulses_set_aside < 0.005
    assert row.rate_measured > 0.9 * 2
    assert row.speeds_m_s == pytest.approx([-1.5], abs=0.1)


def test_a_rate_that_usb_cannot_carry_is_refused_with_one_that_it_can():
    with pytest.raises(BadInput, match=r"cannot sustain .* Set it to 1\.59e6 or less"):
        load("pluto-room", {"radio.sample_rate_hz": 2.5e6})
    assert load("pluto-room", {"radio.sample_rate_hz": 1.59e6})
    assert load("pluto-room", STOCK | {"radio.sample_rate_hz": 2.5e6})


@pytest.mark.parametrize(
    ("preset", "backend", "name", "told"),
    [
        ("pluto-2x2", None, "there", "needs streams"),
        ("pluto-room", "model", "there", "needs streams"),
        ("pluto-room", None, "absent", "no such file"),
        ("pluto-room", None, "huge", "too large"),
    ],
)
def test_a_file_that_cannot_be_sent_is_refused_before_anything_starts(
    tmp_path, preset, backend, name, told
):
    (tmp_path / "there").touch()
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", 2**30 + 1)
    with pytest.raises(ValueError, match=told):
        hil.run(preset, backend=backend, send=tmp_path / name, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_nothing_arrives_when_H_is_cut(tmp_path, monkeypatch):
    class Cutter(Watcher):
        def stage(self, text):
            if text.endswith("locking"):
                paths = Scene.paths
                cut = lambda scene, link, *more, **named: (  # noqa: E731
                    [] if link == "H" else paths(scene, link, *more, **named)
                )
                monkeypatch.setattr(Scene, "paths", cut)

    monkeypatch.setattr("hil._modes.tracked.tuning.GIVE_UP_S", 1.0)
    (tmp_path / "small").write_bytes(b"x" * 100)
    with pytest.raises(NodeFailure, match="heard none of comm_tx's frames") as failure:
        brief(STOCK, watcher=Cutter(), send=Sending(tmp_path / "small", tmp_path / "run"))
    assert "100 of the file's 100 bytes are missing" in " ".join(failure.value.__notes__)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_the_loop_relocks_after_every_dropout_and_counts_what_they_cost(tmp_path):
    (tmp_path / "file").write_bytes(np.random.default_rng(1).bytes(50_000))
    changes = STOCK | {"impairments.dropouts_per_s": 0.5, "impairments.wifi_duty": 0}
    outcome = brief(changes | {"burst.seconds": 5}, send=Sending(tmp_path / "file", tmp_path))
    row, moments = outcome.result.methods["cooperative"], outcome.details["cooperative"].moments
    assert row.relocks >= 1
    # A dropout lasts up to 0.1 s. The restart drops the block in hand and the buffer's first.
    (dropouts,) = re.findall(r"had dropouts: .*?(\d+) at radar", outcome.result.warnings[0])
    lost_s = row.share_of_pulses_set_aside * moments[-1].time_s / int(dropouts)
    assert 0.047 < lost_s < 0.1 + 2 * 0.047
    first_loss = next(k for k, moment in enumerate(moments) if not moment.locked)
    eips = [moment.eip for moment in moments]
    assert row.eip_all_pulses == pytest.approx(np.mean(eips), rel=0.15)
    assert row.eip_all_pulses > 2 * np.median(eips[:first_loss])
    assert min(moment.eip for moment in moments[first_loss:]) < 1e-3 * row.power
    assert (tmp_path / "received/cooperative/file").read_bytes() == (tmp_path / "file").read_bytes()


@pytest.mark.slow
def test_space_time_nulls_in_scheme_two_while_the_room_moves_and_carries_an_empty_file(tmp_path):
    (tmp_path / "empty").touch()
    changes = {"scheme": 2, "channels.coherence_time_s": 3, "burst.seconds": 2}
    sending = Sending(tmp_path / "empty", tmp_path)
    outcome = brief(changes, ("selfish", "space-time"), send=sending)
    result = outcome.result
    selfish, row = result.methods.values()
    assert db(selfish.eip_all_pulses / row.eip_all_pulses) > 25
    # The lock is too quiet for comm RX, so the first second's designs have an old H.
    assert np.mean([each.rate for each in outcome.details["space-time"].moments[4:]]) > 0.8 * 4
    assert row.lock_s < 2
    assert (tmp_path / "received/space-time/empty").read_bytes() == b""
    assert any("coherence time" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("impairments.wifi_duty", 0.35, "Outside interference"),
        ("channels.delay_spread_ns", 300, "delay spread"),
        ("impairments.drift_ppm_s", 1, "cold crystal"),
    ],
)
def test_a_hard_room_is_named(key, value, named):
    try:
        said = " ".join(brief({key: value}).result.warnings)
    except NodeFailure as failure:
        said = str(failure)
    assert named in said
    assert "a cable loose" not in said.lower()


@pytest.mark.slow
def test_a_host_too_slow_to_lock_is_named(monkeypatch):
    monkeypatch.setattr("hil._modes.tracked.tuning.GIVE_UP_S", 1.3)
    with pytest.raises(NodeFailure, match=r"did not lock .* the host takes"):
        brief(STOCK | {"impairments.host_delay_s": 1.5})


@pytest.mark.slow
def test_a_burst_too_long_to_record_is_measured_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_LONG_STREAM_BYTES", 2e6)
    changes = BRIEF | STOCK | {"record_limit_mb": 0}
    result = hil.run("pluto-room", overrides=changes, methods=["selfish"], out=tmp_path / "run")
    assert any("too long to record" in text for text in result["warnings"])
    assert not list((tmp_path / "run/captures").glob("*-burst-*"))
    sizes = [path.stat().st_size for path in tmp_path.glob("run/captures/*-start-*-data")]
    assert sizes == pytest.approx([1.9e6, 1.9e6], abs=1e5)
    with pytest.raises(BadInput, match="no recordings to replay"):
        replay(tmp_path / "run", {})


@pytest.mark.slow
@pytest.mark.iio
@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 130), (signal.SIGSTOP, 4)])
def test_a_stream_is_muted_when_the_run_is_stopped_and_when_its_lease_ends(tmp_path, number, code):
    with ExitStack() as stack:
        bench = Bench(stack, tmp_path, "pluto-room")
        changes = {"radio.sync": "tracked", "burst.seconds": 600, "network.timeout_s": 5}
        command = bench.run(changes)
        command.reach(lambda: "on the air" in command.err)
        assert bench.radios["comm_tx"].sending
        os.kill(command.pid, number)
        until(bench.deserted)
        assert bench.muted()
        assert not bench.radios["comm_tx"].sending
        if number == signal.SIGSTOP:
            os.kill(command.pid, signal.SIGCONT)
        assert command.wait() == code


@pytest.mark.slow
def test_nodes_started_by_hand_and_a_sweep_give_the_figures_of_one_process(tmp_path):
    changes = BRIEF | STOCK | {"burst.seconds": 0.2}
    table = hil.sweep("pluto-room", overrides=changes, methods=["selfish"], trials=1, workers=1)
    row = table["rows"][0]
    with ExitStack() as stack:
        port = stack.enter_context(reserved_port())
        changes |= {"network.coordinator": f"tcp://127.0.0.1:{port}", "network.timeout_s": 60}
        for role in ("radar", "comm_tx", "comm_rx", "solver", "fusion", "air"):
            words = ["air"] if role == "air" else ["node", role]
            stack.enter_context(
                Command(tmp_path / role, *words, "pluto-room", *as_options(changes))
            )
        result = hil.run("pluto-room", overrides=changes, methods=["selfish"], seed=row["seed"])
    assert result["methods"]["selfish"]["eip_all_pulses"] == pytest.approx(row["eip_all_pulses"])
