"""Scoring a design from elsewhere, and the forms in which the testbed carries one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import solver
from solver._design import InvalidDesign, block_roots, column_covariances, rescore
from tests.solver.design import spacetime_reference as reference
from tests.solver.design.design_cases import draw, gaussian

CASES = [
    {"scheme": 1},
    {"scheme": 2, "g2_error_var": 0.03},
    {"scheme": 1, "timing_window": 0.3, "rate_ratio": 1.5},
    {"scheme": 2, "timing_window": 1.5, "g2_error_var": 0.01},
    {"scheme": 2, "rate_ratio": 0.5},
]
WHITE = np.tile(np.eye(3) / 3, (6, 1, 1))


def figures(design):
    return design.eip, design.capacity, design.power


def columns_of(problem, design, **more):
    names = ("g2_error_var", "rate_ratio", "timing_window")
    more |= {name: getattr(problem, name) for name in names}
    return column_covariances(block_roots(design), problem.G2, problem.S, problem.scheme, **more)


@pytest.mark.parametrize("method", ["selfish", "joint", "space-time"])
@pytest.mark.parametrize("changes", CASES, ids=str)
def test_our_own_designs_score_what_they_claim(changes, method):
    problem = draw(0, symbols=70, power_budget=40.0, **changes)
    design = solver.solve(problem, method)
    name = "covariances" if design.precoder is None else "precoder"
    scored = solver.evaluate(problem, mask=design.mask, **{name: getattr(design, name)})
    assert figures(scored) == pytest.approx(figures(design), rel=1e-9, abs=1e-13)
    assert figures(rescore(problem, design)) == pytest.approx(figures(design), rel=1e-9, abs=1e-13)
    assert (scored.method, scored.duality_gap) == ("custom", None)
    powers = np.einsum("cii->ic", columns_of(problem, design)).real
    assert powers[design.mask].sum() == pytest.approx(design.eip, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("streams", [1, 40])
@pytest.mark.parametrize("changes", CASES, ids=str)
def test_any_precoder_scores_as_the_equations_say(changes, streams):
    problem = draw(1, **changes)
    F = gaussian(np.random.default_rng(0), reference.forms(problem).shape[2], 3, streams)
    design = solver.evaluate(problem, precoder=F)
    R = reference.covariance(design)
    eip, power = np.vdot(reference.weights(problem), R).real, np.sum(abs(F) ** 2)
    assert np.array_equal(design.precoder, F)
    assert figures(design) == pytest.approx((eip, reference.capacity(problem, R), power), rel=1e-6)
    (root,) = block_roots(design)
    assert root == pytest.approx(root.conj().T)
    assert root @ root == pytest.approx(R)


@pytest.mark.parametrize("incoherent", [0, 0.3])
@pytest.mark.parametrize("scheme", [1, 2])
def test_column_covariances_are_those_of_simulated_blocks(scheme, incoherent):
    rng, problem, blocks = np.random.default_rng(0), draw(2, scheme=scheme), 40_000
    design = solver.evaluate(problem, precoder=gaussian(rng, 6, 3, 2))
    sent = (gaussian(rng, blocks, 18) @ block_roots(design)[0].T).reshape(blocks, 6, 3)
    phases = rng.normal(scale=np.sqrt(-np.log(1 - incoherent) + 0.0), size=(blocks, 1, 6))
    heard = problem.G2 @ sent.mT * np.exp(1j * phases)
    heard = heard if scheme == 1 else heard @ problem.S.conj().T
    measured = np.einsum("bic,bjc->cij", heard, heard.conj()) / blocks
    predicted = columns_of(problem, design, incoherent=incoherent)
    assert abs(measured - predicted).max() < 0.03 * abs(predicted).max()


@pytest.mark.parametrize(("spans", "expected"), [([1] * 6, 1), ([4, 2], 4), ([1, 2, 3], 3)])
def test_a_precoder_is_cut_where_no_stream_crosses(spans, expected):
    rng = np.random.default_rng(0)
    F = block_diag(*(gaussian(rng, 3 * span, 2) for span in spans), np.zeros((0, 1)))
    F = rng.permutation(F, axis=1)
    roots = block_roots(solver.evaluate(draw(0), precoder=F.reshape(6, 3, -1)))
    assert roots.shape == (-(-6 // expected), 3 * expected, 3 * expected)
    R = block_diag(*(roots @ roots))
    assert pytest.approx(np.pad(F @ F.conj().T, (0, len(R) - 18)), abs=1e-12) == R


def test_independent_symbols_have_a_root_each():
    design = solver.solve(draw(0), "cooperative")
    roots = block_roots(design)
    assert roots == pytest.approx(roots.conj().mT)
    assert roots @ roots == pytest.approx(design.covariances)
    assert np.linalg.eigvalsh(roots).min() > -1e-12


def test_single_precision_passes_and_is_cleaned():
    problem = draw(0)
    design = solver.solve(problem, "cooperative")
    scored = solver.evaluate(problem, covariances=design.covariances.astype(np.complex64))
    assert scored.capacity == pytest.approx(design.capacity, rel=1e-5)
    assert np.linalg.eigvalsh(scored.covariances).min() > -1e-15


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either covariances or precoder"),
        ({"covariances": WHITE, "precoder": WHITE}, "not both"),
        ({"covariances": WHITE[0]}, r"\(comm symbols = 6, comm tx = 3, comm tx = 3\), got \(3, 3"),
        ({"covariances": WHITE * np.nan}, "NaN"),
        ({"covariances": "white"}, "array of numbers"),
        ({"covariances": WHITE + np.eye(3, k=1)}, "Hermitian, but that of symbol 0"),
        ({"covariances": WHITE * np.c_[[1, 1, -1, 1, 1, 1]][..., None]}, "semidef.* symbol 2"),
        ({"precoder": WHITE[1:]}, r"precoder must have shape \(comm symbols = 6"),
        ({"precoder": WHITE + np.inf}, "infinity"),
        ({"precoder": WHITE * 1e200}, "at most 1e"),
        ({"precoder": WHITE, "mask": np.ones((4, 6))}, "as many samples .* 12, got 24"),
        ({"precoder": WHITE, "mask": np.ones((6, 4))}, "mask must have shape"),
        ({"precoder": WHITE, "mask": np.full((4, 6), 0.5)}, "0 and 1"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(given, message):
    with pytest.raises(InvalidDesign, match=message):
        solver.evaluate(draw(0), **given)


def test_rescoring_trusts_no_figure():
    problem = draw(0, scheme=2)
    honest = solver.evaluate(problem, covariances=WHITE)
    boast = replace(honest, eip=0.0, capacity=99.0, power=0.0, duality_gap=0.0, method="best")
    scored = rescore(problem, boast, "mine")
    assert figures(scored) == pytest.approx(figures(honest))
    assert (scored.method, scored.duality_gap, scored.precoder) == ("mine", None, None)
    assert rescore(problem, replace(honest, covariances=WHITE / 1e4)).capacity < problem.capacity


def test_rescoring_refuses_what_cannot_be_sent():
    problem = draw(0, scheme=2, symbol_power=1.5)
    white, coded = solver.evaluate(problem, covariances=WHITE), solver.solve(problem, "space-time")
    peaky = WHITE * np.c_[[0, 0, 0, 2, 1, 1]][..., None]
    for design, message in [
        (WHITE, "must be a solver.Design.* got ndarray"),
        (replace(white, covariances=1.01 * WHITE), "power is 6.06, over the power budget of 6"),
        (solver.evaluate(problem, covariances=peaky), "symbol 3 is 2, over the symbol_power"),
        (replace(white, covariances=-WHITE), "semidefinite"),
        (replace(white, mask=~np.zeros_like(white.mask)), "as many samples"),
        (replace(coded, precoder=10 * coded.precoder), "diagonal blocks"),
        (replace(coded, covariances=WHITE), "diagonal blocks"),
        (solver.solve(draw(0, scheme=2, symbols=7), "space-time"), "comm symbols = 6"),
    ]:
        with pytest.raises(InvalidDesign, match=message):
            rescore(problem, design)
