"""Waveforms that are not orthogonal, or not of full rank."""

from dataclasses import replace

import numpy as np
import pytest

import solver
from solver._fusion import Illumination
from tests.solver.design import design_reference as reference
from tests.solver.design import spacetime_reference
from tests.solver.design.design_cases import draw, gaussian

GRID = np.linspace(-90, 90, 721)
STRENGTHS = [(1, 1, 1, 1), (1.6, 1, 0.3, 0.05), (1, 1, 0, 0), (2, 0, 0, 0)]


def waveforms(rng, strengths, symbols=32):
    count = len(strengths)
    mixing = solver.random_waveforms(count, count, rng) * strengths
    return mixing @ solver.random_waveforms(count, symbols, rng)


def response(angles, receivers=8, transmitters=4):
    a = np.exp(1j * np.pi * np.outer(np.arange(8), np.sin(np.radians(angles))))
    return a[:receivers] @ a[:transmitters].T


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("strengths", [(1.3, 0.2), (1, 0)])
def test_the_designs_stay_optimal(strengths, scheme):
    S = waveforms(np.random.default_rng(0), strengths, 4)
    problem = draw(3, scheme=scheme, symbols=4, S=S, sampling=0.7, g2_error_var=1e-2)
    for method in solver.methods(scheme):
        reference.assert_valid(problem, solver.solve(problem, method))
    optimum = reference.cvxpy_optimum(problem, "cooperative")
    assert solver.solve(problem, "cooperative").eip == pytest.approx(optimum, rel=1e-5)
    late = replace(problem, timing_window=0.2)
    spacetime_reference.assert_valid(late, solver.solve(late, "space-time"))


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("strengths", STRENGTHS)
def test_the_response_is_exact_in_its_subspace_and_gives_the_targets(strengths, scheme):
    rng, D = np.random.default_rng(0), response([-25, 30])
    S, gains = waveforms(rng, strengths), np.exp(gaussian(rng, 4, var=0.3))
    lit = Illumination.of(S.astype(np.complex64).astype(complex), scheme)
    sent, U = S if scheme == 1 else S @ S.conj().T, lit.mixing / np.linalg.norm(lit.mixing, axis=0)
    assert U.shape == (4, np.count_nonzero(strengths))
    assert lit.response(D @ sent) == pytest.approx(D @ U @ U.conj().T, abs=1e-4)
    found = lit.find_targets(lit.response(D * gains @ sent) / gains, tx_gains=gains, noise_var=1e-6)
    assert found.angles_deg == pytest.approx([-25, 30], abs=1e-2)
    assert found.reflections == pytest.approx([1, 1], abs=1e-2)


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("strengths", STRENGTHS)
def test_a_target_is_found_from_noisy_kept_samples(strengths, scheme):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        S = waveforms(rng, strengths).astype(np.complex64).astype(complex)
        samples, noise = response([30]) @ S + gaussian(rng, 8, 32, var=1e-3), np.ones(32)
        if scheme == 2:
            samples, noise = samples @ S.conj().T, np.sum(abs(S) ** 2, axis=1)
        mask = solver.random_mask(*samples.shape, 0.6, rng)
        noise_cov = 1e-3 * noise[:, None, None] * np.eye(8)
        done = solver.complete(samples, mask, noise_cov, S if scheme == 1 else S @ S.conj().T)
        lit = Illumination.of(S, scheme, mask)
        D = lit.response(done.matrix)
        assert done.warnings == ()
        assert lit.find_targets(D, noise_var=1e-3 / 0.6).angles_deg == pytest.approx([30], abs=0.5)
        assert GRID[lit.angle_spectrum(D, GRID).argmax()] == pytest.approx(30, abs=0.5)


def test_orthonormal_waveforms_give_the_matched_filters_results():
    rng = np.random.default_rng(0)
    S, D = waveforms(rng, STRENGTHS[0]), response([10]) + gaussian(rng, 8, 4, var=0.1)
    for scheme, matrix in ((1, D @ S), (2, D)):
        lit = Illumination.of(S, scheme, solver.random_mask(*matrix.shape, 0.5, rng))
        assert lit.response(matrix) == pytest.approx(D)
        assert lit.angle_spectrum(D, GRID) == pytest.approx(solver.angle_spectrum(D, GRID))
        found, plain = lit.find_targets(D, noise_var=0.1), solver.find_targets(D, noise_var=0.1)
        assert found.angles_deg == pytest.approx(plain.angles_deg)


@pytest.mark.parametrize(
    ("S", "receivers", "resolves"),
    [
        (np.ones((4, 8)), 2, True),
        (np.ones((4, 8)), 1, False),
        (np.eye(2, 8), 1, True),
        (np.eye(16), 1, True),
        (np.diag([1, 0, 1]), 1, False),  # grating lobes
        (np.diag([1, 0, 0, 1]), 1, False),
        (np.diag([1, 1e-2]), 1, False),
    ],
)
def test_an_array_that_cannot_resolve_angles_is_told(S, receivers, resolves):
    assert Illumination.of(S, 1).resolves_angles(receivers) is resolves
