"""The user's radar waveforms, from a file or from a function of the sounded channels."""

import numpy as np
import pytest
from scipy.io import savemat

import hil
import solver
from hil._dsp.estimation import decibels
from hil._jobs import run as job
from hil._jobs.replay import replay
from hil._records.inputs import choose
from hil._scenario.load import load

NARROW = {"comm.rx": 2, "comm.capacity": 6}
CODE = """
import numpy as np

def null_space(problem, rng):
    S = problem.S - np.linalg.pinv(problem.G1) @ problem.G1 @ problem.S
    return S * np.linalg.norm(problem.S) / np.linalg.norm(S)
"""


@pytest.fixture
def null_space(tmp_path):
    (tmp_path / "radar.py").write_text(CODE)
    return f"{tmp_path / 'radar.py'}:null_space"


def correlated(problem, rng):
    S = (rng.normal(size=(len(problem.S),) * 2) + 1j * np.eye(len(problem.S))) @ problem.S
    return 0.5 * S * np.linalg.norm(problem.S) / np.linalg.norm(S)


def on_model(overrides=None, **options):
    return hil.run(overrides=overrides, methods=["cooperative"], backend="model", **options)


def in_process(preset, keys, method, waveforms):
    scenario = load(preset, keys | {"radio.backend": "sim"})
    names, own = choose(scenario, [method], waveforms=waveforms)
    return job.run(scenario, names, in_process=True, own=own).result


@pytest.mark.parametrize("name", ["S.npy", "S.npz", "S.mat"])
def test_a_files_waveforms_are_sent_and_kept(tmp_path, name):
    S = solver.random_waveforms(4, 32, np.random.default_rng(1)) * [[1], [0.5], [0], [1j]]
    np.save(tmp_path / "S.npy", S)
    np.savez(tmp_path / "S.npz", S=S, other=1)
    savemat(tmp_path / "S.mat", {"pulse": S})
    keys = {"radar.waveforms": str(tmp_path / name)}
    inputs = job.Inputs.read(load("paper-a", keys))
    assert np.array_equal(inputs.S, S)
    row = on_model(keys | {"scheme": 2, "radar.sampling": 1.0, "comm.capacity": 1})
    row = row["methods"]["cooperative"]
    assert row["angles_deg"] == pytest.approx([30], abs=1)
    assert complex(*row["reflections"][0]) == pytest.approx(0.2 + 0.1j, abs=0.02)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda S: S.T, "looks transposed"),
        (lambda S: 1.01 * S, "too much power"),
        (lambda S: 0 * S, "is zero"),
        (lambda S: S * np.nan, "finite"),
        (lambda S: np.eye(*S.shape), "clip the radar's DAC"),
        (lambda S: None, "matrix of numbers"),
    ],
)
def test_waveforms_that_cannot_be_sent_are_refused(spoil, cause):
    with pytest.raises(ValueError, match=cause):
        on_model(waveforms=lambda problem, rng: spoil(problem.S))


def test_a_capacity_that_only_taking_turns_misses_names_it():
    with pytest.raises(solver.Infeasible, match="out of reach of time-division"):
        hil.run("paper-b", methods=["selfish", "time-division"], backend="model")


def test_the_identity_changes_nothing_and_one_beam_is_named():
    assert on_model(waveforms=lambda problem, rng: problem.S) == on_model()
    beam = on_model(waveforms=lambda problem, rng: problem.S[[0, 0, 0, 0]])
    assert any("cannot resolve angles" in text for text in beam["warnings"])


def test_the_inr_is_met_behind_filters_of_unequal_gain():
    result = in_process("paper-a", {"scheme": 2, "design.inr_db": 5}, "space-time", correlated)
    row = result.methods["space-time"]
    assert row.inr_db == pytest.approx(5, abs=1)
    assert abs(decibels(row.eip_all_pulses / row.eip_predicted)) < 1
    assert row.angles_deg == pytest.approx([30], abs=0.5)
    assert row.rate_measured > 0.95 * 12
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["pluto-2x2", "pluto-room"])
def test_correlated_waveforms_work_with_free_clocks(preset):
    keys = {"radio.auto_calibrate": True, "burst.seconds": 0.6}
    row = in_process(preset, keys, "cooperative", correlated).methods["cooperative"]
    assert row.angles_deg == pytest.approx([30], abs=4)
    assert row.rate_measured > 0.8 * 4


@pytest.mark.slow
def test_a_null_follows_the_channel_and_replays_without_the_code(tmp_path, null_space):
    keys, out = NARROW | {"channels.coherence_time_s": 100, "burst.pause_s": 20}, tmp_path / "run"
    options = {"methods": ["selfish"], "waveforms": null_space, "cycles": 2, "out": out}
    result = hil.run(overrides=keys, **options)
    (tmp_path / "radar.py").unlink()
    first, second = (hil.load(out, cycle=cycle) for cycle in (0, 1))
    assert np.array_equal(np.load(out / "arrays/radar.npz")["S"], first.radar["S"])
    now, stale = (np.linalg.norm(second.estimates["G1"] @ r.radar["S"]) for r in (second, first))
    assert now < stale / 10
    assert first.code["waveforms"]["name"] == "null_space"
    again = replay(out, {})[0].result.methods["selfish"]
    assert again.rate_measured == result["methods"]["selfish"]["rate_measured"] > 0.95 * 6
    assert again.angles_deg == result["methods"]["selfish"]["angles_deg"]


@pytest.mark.slow
def test_a_sweep_takes_waveforms_and_does_not_resume_without_them(tmp_path, null_space):
    np.save(tmp_path / "S.npy", solver.random_waveforms(4, 32, np.random.default_rng(1)))
    keys = NARROW | {"radar.waveforms": str(tmp_path / "S.npy")}
    options = {"trials": 2, "methods": ["selfish"], "backend": "model", "workers": 1}
    spared = hil.sweep(overrides=keys, waveforms=null_space, out=tmp_path / "s", **options)
    plain = hil.sweep(overrides=keys, **options)
    assert all(a["power"] < b["power"] for a, b in zip(spared["rows"], plain["rows"], strict=True))
    with pytest.raises(ValueError, match="its waveforms were those of null_space"):
        hil.sweep(overrides=keys, out=tmp_path / "s", **options)


def test_faint_waveforms_are_named():
    said = on_model(waveforms=lambda problem, rng: problem.S / 1000)["warnings"]
    assert any("waveforms are 60 dB under their limit" in text for text in said)


def test_a_radar_that_cannot_hear_faint_waveforms_blames_no_cable(tmp_path):
    np.save(tmp_path / "S.npy", solver.random_waveforms(2, 32, np.random.default_rng(1)) / 2**14)
    keys = {"radar.waveforms": tmp_path / "S.npy", "radio.sync": "shared"}
    with pytest.raises(RuntimeError, match=r"own pulse\. The radar's waveforms are 84 dB under"):
        job.run(load("pluto-2x2", keys), ["selfish"], in_process=True)
