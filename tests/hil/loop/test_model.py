import numpy as np
import pytest

import solver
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
