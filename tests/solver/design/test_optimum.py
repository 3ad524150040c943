"""The convex designs against CVXPY and against the paper's theorems."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solver
from solver._design import symbol_map
from solver._design.model import Model
from solver._design.subproblem import Minimiser, diagonalise
from tests.solver.design import design_reference as reference
from tests.solver.design.design_cases import PAPER_A, PAPER_B, draw, gaussian, with_binding_budget

CONVEX = [(scheme, m) for scheme in (1, 2) for m in solver.methods(scheme) if "joint" not in m]
RATIOS = [1, 2, 0.5, 1.5, Fraction(2, 3)]
seeds = st.integers(0, 10**6)
properties = settings(derandomize=True, deadline=None, database=None, max_examples=40)


def assert_optimal(problem, method):
    design = solver.solve(problem, method)
    reference.assert_valid(problem, design)
    value = reference.objective(problem, method, design.covariances)
    assert value == pytest.approx(reference.cvxpy_optimum(problem, method), rel=1e-6)
    assert design.duality_gap <= 1e-7 * value
    return design


@pytest.mark.parametrize(("scheme", "method"), CONVEX)
def test_each_method_reaches_the_optimum_of_its_own_objective(scheme, method):
    assert_optimal(draw(1, scheme=scheme, sampling=0.75, power_budget=30), method)


@pytest.mark.parametrize(("scheme", "method"), [case for case in CONVEX if "selfish" not in case])
def test_a_binding_budget_is_spent_optimally(scheme, method):
    problem = with_binding_budget(draw(2, scheme=scheme), method)
    design = assert_optimal(problem, method)
    assert design.power == pytest.approx(problem.power_budget, rel=1e-5)


def test_the_optimum_is_reached_at_the_size_of_the_paper():
    assert_optimal(with_binding_budget(draw(0, PAPER_B)), "cooperative")


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("rate_ratio", RATIOS[1:])
def test_mismatched_rates_reach_the_optimum(scheme, rate_ratio):
    problem = draw(3, symbols=5, scheme=scheme, rate_ratio=rate_ratio)
    assert_optimal(with_binding_budget(problem, share=0.2), "cooperative")


@pytest.mark.parametrize(("scheme", "method"), CONVEX)
def test_designs_under_channel_error_reach_the_optimum(scheme, method):
    assert_optimal(draw(4, scheme=scheme, g2_error_var=0.01), method)


@pytest.mark.parametrize(("scheme", "method"), CONVEX)
def test_a_binding_symbol_limit_is_met_optimally(scheme, method):
    problem = draw(5, scheme=scheme)
    powers = reference.symbol_powers(solver.solve(problem, "selfish"))
    limit = (powers.max() + powers.mean()) / 2
    design = assert_optimal(replace(problem, symbol_power=limit), method)
    assert reference.symbol_powers(design).max() == pytest.approx(limit, rel=1e-9)


def test_a_symbol_limit_and_the_budget_can_bind_together():
    problem = with_binding_budget(draw(6))
    limit = 0.8 * reference.symbol_powers(solver.solve(problem, "cooperative")).max()
    problem = with_binding_budget(replace(problem, symbol_power=limit), share=0.9)
    design = assert_optimal(problem, "cooperative")
    assert reference.symbol_powers(design).max() == pytest.approx(limit, rel=1e-9)
    assert design.power == pytest.approx(problem.power_budget, rel=1e-5)


@pytest.mark.parametrize("limited", [False, True])
def test_among_designs_with_zero_eip_the_one_of_least_power_is_chosen(limited):
    problem = draw(7, (2, 3, 5, 2))
    if limited:
        peak = reference.symbol_powers(solver.solve(problem, "cooperative")).max()
        problem = replace(problem, symbol_power=0.97 * peak)
    design = solver.solve(problem, "cooperative")
    reference.assert_valid(problem, design)
    assert design.eip < 1e-24
    least = reference.cvxpy_optimum(problem, "selfish", silent=True)
    assert design.power == pytest.approx(least, rel=1e-6)


def test_the_duality_gap_bounds_the_error_of_a_search_that_stops_early(monkeypatch):
    problem = with_binding_budget(draw(0, PAPER_A))
    optimum = solver.solve(problem, "cooperative").eip
    monkeypatch.setattr("solver._design.convex._GAP", 0.05)
    rough = solver.solve(problem, "cooperative")
    assert 1e-4 * optimum < rough.eip - optimum <= rough.duality_gap <= 0.05 * rough.eip


def test_the_slope_that_guides_the_search_is_the_derivative_of_the_power():
    problem = draw(0, PAPER_B)
    model = Model(problem)
    basis = diagonalise(model.link, problem.G2, model.weights(problem.mask), 0.0)
    below, at, above = (Minimiser(basis, 0.5 + h, model.link.nats) for h in (-1e-6, 0, 1e-6))
    assert at.slope() == pytest.approx((above.power - below.power) / 2e-6, rel=1e-6)


@properties
@given(seeds, st.sampled_from([1, 2]), st.sampled_from(RATIOS), st.floats(1.001, 10))
def test_theorems_1_and_2_cooperation_never_raises_the_eip(seed, scheme, rate_ratio, headroom):
    problem = draw(seed, scheme=scheme, rate_ratio=rate_ratio, power_budget=1e6)
    problem = replace(problem, power_budget=headroom * solver.solve(problem, "selfish").power)
    eips = {m: solver.solve(problem, m).eip for s, m in CONVEX if s == scheme}
    assert eips["cooperative"] <= min(eips.values()) * (1 + 1e-7) + 1e-20


@properties
@given(seeds, st.sampled_from([1, 2]), st.sampled_from(RATIOS), st.floats(0, 0.1))
def test_lemma_3_the_eip_is_linear_in_the_mask(seed, scheme, rate_ratio, error_var):
    problem = draw(seed, scheme=scheme, rate_ratio=rate_ratio, g2_error_var=error_var)
    model, rng = Model(problem), np.random.default_rng(seed)
    factors = gaussian(rng, model.symbols, 3, 2)
    covariances = factors @ factors.conj().swapaxes(1, 2)
    mask = rng.random(problem.mask.shape) < 0.5
    eip = reference.objective(problem, "cooperative", covariances, mask)
    assert model.entry_costs(factors)[mask].sum() == pytest.approx(eip, rel=1e-12)


@settings(properties, max_examples=16)
@given(seeds, st.sampled_from([1, 2]), st.sampled_from(RATIOS), st.sampled_from([0, 0.03]))
def test_lemma_2_the_eip_is_the_mean_power_in_the_kept_entries(seed, scheme, ratio, error_var):
    problem = draw(seed, scheme=scheme, rate_ratio=ratio, g2_error_var=error_var, power_budget=1e3)
    design = solver.solve(problem, "selfish")
    rng, blocks = np.random.default_rng(seed), 10_000
    values, vectors = np.linalg.eigh(design.covariances)
    roots = vectors * np.sqrt(values.clip(0))[:, None, :]
    X = np.einsum("lij,blj->bil", roots, gaussian(rng, blocks, len(roots), 3))
    # Lambda_2: a new phase in every radar sample, also where several see one comm symbol.
    phases = np.exp(2j * np.pi * rng.random((blocks, 1, problem.S.shape[1])))
    G2 = problem.G2 + gaussian(rng, blocks, *problem.G2.shape, var=error_var)
    heard = G2 @ X[:, :, symbol_map(problem.S.shape[1], ratio)[0]] * phases
    if scheme == 2:
        heard = heard @ problem.S.conj().T
    powers = (abs(heard[:, design.mask]) ** 2).sum(axis=1)
    assert abs(powers.mean() - design.eip) < 4 * powers.std() / np.sqrt(blocks)


def test_designing_on_the_channel_error_beats_ignoring_it():
    problem = draw(0, PAPER_A, g2_error_var=0.01)
    naive = solver.solve(replace(problem, g2_error_var=0), "cooperative")
    leaked = reference.objective(problem, "cooperative", naive.covariances)
    assert solver.solve(problem, "cooperative").eip < 0.9 * leaked
