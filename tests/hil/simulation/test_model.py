import dataclasses

import numpy as np
import pytest

import hil
import solver
from hil._records.run_reader import read_cycles
from tests.hil.loop.runs import median, outcome_of, results_of

MODEL = {"radio.backend": "model", "burst.blocks": 256, "burst.repeats": 1, "fusion.blocks": 1}


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("ratio", [1, 2, 0.5, 1.5, 2 / 3])
def test_samples_bear_out_the_solver_at_any_ratio_of_symbol_rates(scheme, ratio):
    overrides = MODEL | {
        "scheme": scheme,
        "comm.rate_ratio": ratio,
        "comm.tx": 2,
        "comm.capacity": 5,
    }
    results = results_of("paper-a", overrides, solver.methods(scheme)[:-1], [1])
    for method, row in results[0].methods.items():
        assert row.eip_measured == pytest.approx(row.eip_predicted, rel=0.1, abs=2 * row.eip_floor)
        assert (row.eip_all_pulses, row.lock_s) == (row.eip_measured, 0)
        assert median(results, method, "rate_measured") == pytest.approx(5, abs=0.12)


def test_the_model_and_the_waveforms_agree_on_the_same_draws():
    model, waves = (outcome_of("paper-a", {"radio.backend": name}) for name in ("model", "sim"))
    np.testing.assert_allclose(np.abs(waves.estimates.G2), np.abs(model.estimates.G2), atol=0.01)
    selfish = [outcome.result.methods["selfish"] for outcome in (model, waves)]
    assert selfish[1].eip_measured == pytest.approx(selfish[0].eip_measured, rel=0.06)


def test_pilots_in_the_model_have_the_error_that_theory_gives():
    results = results_of("paper-a", MODEL | {"pilots.in_model": True}, ["selfish"], range(8))
    theory_db = 10 * np.log10(0.01 * 8 / 256)
    assert np.mean([r.channel_nmse_db["H"] for r in results]) == pytest.approx(theory_db, abs=1)


def test_empty_rows_and_empty_columns_are_both_reported():
    sparse = MODEL | {"scheme": 2, "radar.sampling": 0.07}
    warnings = " ".join(outcome_of("paper-a", sparse, ["cooperative"]).result.warnings)
    assert "no sample in row" in warnings
    assert "no sample in column" in warnings


@pytest.mark.slow
def test_a_fade_costs_its_own_cycle_and_the_loop_goes_on(tmp_path):
    rng = np.random.default_rng(0)
    H = rng.normal(size=(4, 8)) * np.array([1, 1e-3, 1])[:, None, None]
    np.savez(tmp_path / "fade.npz", H=H, G1=np.eye(4), G2=np.eye(8))
    overrides = {"channels.file": str(tmp_path / "fade.npz"), "channels.coherence_time_s": 0.01}
    options = {"methods": np.array(["selfish", "joint"]), "cycles": np.int64(3), "backend": "model"}
    result = hil.run(overrides=overrides, out=tmp_path / "run", **options)
    first, faded, last = read_cycles(tmp_path / "run")
    assert not faded.methods
    assert last.methods["selfish"].power == first.methods["selfish"].power
    assert "Nothing was sent in 1 cycle(s). In cycle 1" in " ".join(result["warnings"])


def test_a_fade_that_only_one_method_cannot_bear_costs_the_others_nothing():
    def brittle(problem, rng):
        if calls.append(None) or len(calls) > 1:
            return solver.solve(dataclasses.replace(problem, capacity=1e3), "selfish")
        return solver.solve(problem, "selfish")

    calls, quick = [], {"fusion.blocks": 1, "burst.blocks": 4, "burst.repeats": 1}
    result = hil.run(overrides=quick, methods=[brittle, "selfish"], cycles=3, backend="model")
    assert list(result["methods"]) == ["brittle", "selfish"]
    assert "Nothing was sent for brittle in 2 cycle(s)" in " ".join(result["warnings"])
