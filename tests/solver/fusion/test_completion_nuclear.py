"""The paper's baseline solves the convex problem that it claims to."""

import cvxpy as cp
import numpy as np
import pytest

import solver
from tests.solver.fusion.fusion_scenes import PAPER_A, gaussian, relative_error, scene, white


def radius(mask, noise_cov):
    return np.sqrt(np.einsum("lii->il", noise_cov).real[mask].sum())


def reference(samples, mask, bound):
    X = cp.Variable(samples.shape, complex=np.iscomplexobj(samples))
    constraint = cp.norm(X[mask] - samples[mask]) <= bound
    cp.Problem(cp.Minimize(cp.normNuc(X)), [constraint]).solve(solver="SCS", eps=1e-8)
    return X.value


@pytest.mark.parametrize(
    "changes", [{}, {"targets": 3, "scheme": 2}, PAPER_A, PAPER_A | {"scheme": 2}], ids=str
)
def test_nuclear_is_within_a_thousandth_of_cvxpy(changes):
    drawn = scene(0, **changes)
    expected = reference(drawn.samples, drawn.mask, radius(drawn.mask, drawn.noise_cov))
    assert relative_error(drawn.complete(method="nuclear").matrix, expected) < 1e-3


def test_without_a_covariance_nuclear_is_the_least_norm_that_matches_the_samples():
    rng = np.random.default_rng(1)
    samples, mask = rng.normal(size=(7, 9)), rng.random((7, 9)) < 0.7
    matrix = solver.complete(samples, mask, method="nuclear").matrix
    np.testing.assert_allclose(matrix[mask], samples[mask], atol=1e-6)
    assert relative_error(matrix, reference(samples, mask, 0.0)) < 1e-3


def test_the_misfit_uses_up_the_noise_bound_and_no_more():
    drawn = scene(2)
    misfit = (drawn.complete(method="nuclear").matrix - drawn.samples)[drawn.mask]
    assert np.linalg.norm(misfit) == pytest.approx(radius(drawn.mask, drawn.noise_cov), rel=1e-4)


def test_samples_inside_the_noise_bound_give_the_zero_matrix():
    done = solver.complete(np.ones((3, 4)), np.ones((3, 4)), white(3, 4, 1.1), method="nuclear")
    assert done.rank == 0
    assert not done.matrix.any()


@pytest.mark.parametrize("weakest", [1.0, 1e-4])
def test_noiseless_low_rank_data_come_back_exactly(weakest):
    rng = np.random.default_rng(3)
    truth = (gaussian(rng, 24, 2) * [1, weakest]) @ gaussian(rng, 2, 30)
    done = solver.complete(truth, rng.random(truth.shape) < 0.7, method="nuclear")
    assert (done.rank, done.warnings) == (2, ())
    assert relative_error(done.matrix, truth) < 1e-7


def test_nuclear_ignores_the_waveforms():
    drawn = scene(0, **PAPER_A)
    with_them = drawn.complete(method="nuclear").matrix
    np.testing.assert_array_equal(
        with_them, drawn.complete(method="nuclear", waveforms=None).matrix
    )


def test_a_given_rank_cuts_the_solution():
    done = scene(0, targets=3).complete(method="nuclear", rank=2)
    assert done.rank == np.linalg.matrix_rank(done.matrix) == 2
