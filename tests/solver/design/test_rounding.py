"""What a solver or a float leaves of a constraint is repaired, and a real fault is not."""

from dataclasses import replace

import numpy as np
import pytest

import solver
from solver._design import InvalidDesign, rescore, symbol_map
from tests.solver.design import design_reference as reference
from tests.solver.design.design_cases import draw, gaussian, with_binding_budget

WHITE = np.tile(np.eye(3) / 3, (6, 1, 1))


@pytest.mark.parametrize("error", [1e-7, 1e-6, 3e-6])
def test_a_solvers_residual_is_repaired_and_what_is_sent_is_scored(error):
    problem = with_binding_budget(draw(0))
    best = solver.solve(problem, "cooperative")
    rough = best.covariances + error * gaussian(np.random.default_rng(0), 6, 3, 3)
    sent = rescore(problem, solver.evaluate(problem, covariances=rough))
    reference.assert_valid(replace(problem, capacity=sent.capacity), sent)
    assert sent.capacity == pytest.approx(problem.capacity, rel=1e-3)


@pytest.mark.parametrize("limit", [{"power_budget": 6}, {"power_budget": 9, "symbol_power": 1}])
def test_a_hair_over_a_power_limit_is_scaled_away_and_more_is_refused(limit):
    problem = draw(0, **limit)
    sent = rescore(problem, solver.evaluate(problem, covariances=1.0005 * WHITE))
    assert sent.covariances == pytest.approx(WHITE, abs=1e-14)
    assert sent.capacity == pytest.approx(reference.capacity(problem, WHITE), rel=1e-12)
    over = solver.evaluate(problem, covariances=1.002 * WHITE)
    assert over.power == pytest.approx(6.012)
    with pytest.raises(InvalidDesign, match="over the"):
        rescore(problem, over)


def test_scaling_a_precoder_keeps_its_null():
    problem = draw(0, scheme=2)
    null = solver.solve(problem, "space-time")
    tight = replace(problem, symbol_power=reference.symbol_powers(null).max() / 1.0005)
    sent = rescore(tight, null)
    assert reference.symbol_powers(sent).max() == pytest.approx(tight.symbol_power, rel=1e-12)
    assert sent.eip < 1e-15


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_a_negative_eigenvalue_of_one_percent_is_a_fault_at_any_scale(scale):
    with pytest.raises(InvalidDesign, match="semidefinite"):
        solver.evaluate(draw(0, power_budget=6 * scale), covariances=scale * WHITE * [1, 1, -0.01])


@pytest.mark.parametrize(
    ("sampling", "ones"),
    [(np.arange(0.4, 1.01, 0.2)[-1], 100), (np.float32(0.29), 29), (-2e-16, 0), (0.2899999, 28)],
)
def test_a_sampling_rate_is_read_as_it_was_meant(sampling, ones):
    assert solver.random_mask(10, 10, sampling, np.random.default_rng(0)).sum() == ones


def test_numpy_scalars_and_single_precision_are_numbers():
    rng, exact = np.random.default_rng(0), draw(0)
    assert solver.random_waveforms(np.float32(2), 0.1 * 3 * 20, rng).shape == (2, 6)
    assert len(symbol_map(np.uint8(10), np.float32(8.1))[1]) == 81
    single = replace(
        exact,
        H=exact.H.astype(np.complex64),
        mask=exact.mask * np.float32(1 - 1e-7) + 1e-9,
        scheme=np.int8(1),
        capacity=np.float16(6),
        noise_var=np.complex128(0.01 + 1e-20j),
        timing_window=0.3 - 3 * 0.1,
    )
    found = solver.solve(single, np.str_("joint"), starts=np.float32(1))
    assert found.power == pytest.approx(solver.solve(exact, "joint").power, rel=1e-4)


def test_completion_takes_a_covariance_and_a_mask_from_a_solver():
    truth, noise_cov = np.outer([1, 2], [1, 2, 3]), np.tile(np.diag([1e-2, -1e-6]), (3, 1, 1))
    done = solver.complete(truth, np.full((2, 3), 1 + 2e-16), noise_cov)
    assert done.matrix == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("limit", [None, 4])
@pytest.mark.parametrize("scale", [1e-3, 1e-6])
def test_channels_on_a_physical_scale_get_a_hint(scale, limit):
    problem = draw(0, symbol_power=limit)
    with pytest.raises(solver.Infeasible, match=r"dB below the noise.*physical scale") as caught:
        solver.solve(replace(problem, H=scale * problem.H), "cooperative")
    assert str(solver.Infeasible(*caught.value.args)) == str(caught.value)
    with pytest.raises(solver.Infeasible) as caught:
        solver.solve(replace(problem, capacity=900), "cooperative")
    assert "physical" not in str(caught.value)
