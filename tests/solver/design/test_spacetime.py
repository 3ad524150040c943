"""The design over a whole block, against CVXPY, its own certificate and `cooperative`."""

import pickle
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import solver
from hil._dsp import frames, pulse
from solver._design import FURTHER_METHODS, block_roots, hearing, spacetime
from solver._design.coupled import CoupledResponse
from solver._design.model import Model
from tests.solver.design import spacetime_reference as reference
from tests.solver.design.design_cases import PAPER_A, PAPER_B, draw, gaussian, with_binding_budget
from tests.solver.design.design_reference import symbol_powers

PLUTO = (2, 2, 2, 2)
TINY = (2, 3, 2, 2)


def design(problem):
    return solver.solve(problem, "space-time")


def with_binding_limit(problem, share=0.5):
    """Set `symbol_power` `share` of the way from the selfish peak to the design's own."""
    least = symbol_powers(solver.solve(problem, "selfish")).max()
    liked = symbol_powers(design(problem)).max()
    return replace(problem, symbol_power=least + share * (liked - least))


def gain_db(problem, found):
    return 10 * np.log10(solver.solve(problem, "selfish").eip / max(found.eip, 1e-300))


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"scheme": 2},
        {"scheme": 2, "g2_error_var": 0.02},
        {"scheme": 2, "timing_window": 0.4},
        {"scheme": 1, "timing_window": 0.3},
        {"scheme": 2, "rate_ratio": Fraction(2, 3)},
        {"scheme": 1, "rate_ratio": 1.25, "timing_window": 0.2, "g2_error_var": 0.01},
    ],
    ids=str,
)
def test_it_matches_cvxpy(changes, limited):
    problem = draw(1, TINY, symbols=4, sampling=0.7, capacity=4.0, **changes)
    problem = with_binding_budget(problem, "space-time", 0.3)
    if limited:
        unlimited, problem = design(problem), with_binding_limit(problem)
        assert design(problem).eip > unlimited.eip * (1 + 1e-5)
    found = design(problem)
    reference.assert_valid(problem, found)
    assert found.eip == pytest.approx(reference.cvxpy_optimum(problem), rel=1e-5)
    assert found.duality_gap <= 1e-6 * found.eip


@pytest.mark.parametrize("share", [None, 0.9])
def test_among_silent_designs_it_takes_the_least_power(share):
    problem = draw(2, (1, 3, 2, 2), symbols=4, scheme=2, sampling=1, capacity=3.0)
    problem = with_binding_limit(problem, share) if share else problem
    found = design(problem)
    reference.assert_valid(problem, found)
    assert gain_db(problem, found) > 140
    assert found.power == pytest.approx(reference.cvxpy_optimum(problem, silent=True), rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_problem_gets_a_certified_design_no_worse_than_cooperative(seed):
    rng = np.random.default_rng(seed)
    sizes = tuple(rng.integers(1, 4, 4).tolist())
    problem = draw(
        seed,
        sizes,
        symbols=int(rng.choice([3, 7, 12, 67])),
        scheme=int(rng.choice([1, 2, 2])),
        sampling=rng.uniform(0.6, 1) if min(sizes[:2]) > 1 else 1,
        g2_error_var=rng.choice([0, 1e-3]),
        timing_window=rng.choice([0, 0.02, 0.7]),
        rate_ratio=rng.choice([1, 1, 1.5]),
        power_budget=1e4,
    )
    least = solver.solve(problem, "selfish").power
    problem = replace(problem, power_budget=least * rng.choice([1.001, 1.3, 30]))
    if seed % 2:
        problem = with_binding_limit(problem, rng.uniform(0.1, 0.9))
    found, scale = design(problem), solver.solve(problem, "selfish").eip
    reference.assert_valid(problem, found)
    assert found.duality_gap <= 1e-6 * found.eip + 1e-10 * scale
    assert found.eip <= solver.solve(problem, "cooperative").eip * (1 + 1e-6) + 1e-10 * scale


@pytest.mark.parametrize("price", [1e-3, 0.1])
def test_the_slope_under_limits_is_the_derivative_of_the_power(price):
    problem = draw(0, symbols=70, scheme=2, timing_window=0.3, capacity=3.0)
    model = Model(problem)
    basis = spacetime._diagonalise(model, spacetime._weights(model, 35, 0), 35)
    limit = 1.2 * solver.solve(problem, "selfish").power / 70

    def respond(price):
        return CoupledResponse(basis, price, model.link.nats, limit, None, lambda _: False)

    rise = respond(price * 1.0001).power - respond(price * 0.9999).power
    assert respond(price).slope() == pytest.approx(rise / (2e-4 * price), rel=1e-3)


def test_a_limit_that_just_forbids_silence_leaves_a_deep_null():
    problem = draw(1, PLUTO, symbols=32, scheme=2, sampling=0.75, capacity=4.0, g2_error_var=1e-3)
    problem = with_binding_limit(replace(problem, timing_window=0.02))
    reference.assert_valid(problem, design(problem))
    assert gain_db(problem, design(problem)) > 110


def test_with_shared_comm_symbols_it_beats_what_cooperative_really_causes():
    problem = draw(3, PAPER_B, scheme=2, rate_ratio=0.5)
    R = reference.covariance(solver.solve(problem, "cooperative"))
    reference.assert_valid(problem, design(problem))
    assert design(problem).eip < np.vdot(reference.weights(problem), R).real


def test_scheme_ii_gains_19_db_on_paper_b_and_a_null_on_paper_a():
    problems = [draw(seed, PAPER_B, scheme=2) for seed in range(8)]
    assert np.median([gain_db(p, design(p)) for p in problems]) == pytest.approx(19, abs=1)
    problem = draw(0, PAPER_A, scheme=2)
    found = design(problem)
    assert gain_db(problem, found) > 130
    assert found.power < 1.2 * solver.solve(problem, "selfish").power


def test_a_null_in_time_holds_for_any_g2_but_only_within_its_window():
    problem = draw(0, PLUTO, symbols=32, scheme=2, sampling=0.75, capacity=4.0, g2_error_var=1e-3)
    exact, tolerant = design(problem), design(replace(problem, timing_window=0.25))
    moved = replace(problem, G2=gaussian(np.random.default_rng(1), 2, 2), g2_error_var=0)

    def gain(found, window):
        late = replace(moved, timing_window=window)
        return gain_db(late, solver.evaluate(late, precoder=found.precoder))

    assert gain(exact, 0) > 130
    assert gain(exact, 0.25) < 20
    assert gain(tolerant, 0.25) > 80
    assert gain(tolerant, 8) < 3


def test_scheme_i_with_exact_timing_gains_nothing_from_correlation():
    problem = draw(0, PAPER_B)
    found, cooperative = design(problem), solver.solve(problem, "cooperative")
    assert np.array_equal(found.covariances, cooperative.covariances)
    reference.assert_valid(problem, found)


@pytest.mark.parametrize("scheme", [1, 2])
def test_the_other_methods_allow_for_the_window_too(scheme):
    exact = draw(4, scheme=scheme, symbols=70)
    problem = replace(exact, timing_window=0.4)
    eips = {}
    for method in solver.methods(scheme):
        found = solver.solve(problem, method)
        W = reference.weights(problem, found.mask)
        assert found.precoder is None
        assert found.eip == pytest.approx(np.vdot(W, reference.covariance(found)).real, rel=3e-5)
        eips[method] = found.eip
    unaware = solver.evaluate(problem, covariances=solver.solve(exact, "cooperative").covariances)
    assert eips["joint"] <= eips["cooperative"] < unaware.eip


def test_a_design_that_knows_what_no_null_removes_does_better():
    problem = draw(0, PLUTO, symbols=32, scheme=2, sampling=0.75, capacity=4.0, g2_error_var=0.05)
    problem = replace(problem, timing_window=0.25)
    W = reference.weights(problem)
    W += 1e-3 * (W * np.kron(np.eye(32), np.ones((2, 2))) - W)
    aware, unaware = (
        solver.solve(replace(problem, incoherent_share=1e-3), "space-time"),
        design(problem),
    )
    assert aware.eip == pytest.approx(np.vdot(W, reference.covariance(aware)).real, rel=1e-5)
    assert aware.duality_gap < 1e-6 * aware.eip
    assert aware.eip < np.vdot(W, reference.covariance(unaware)).real / 2
    assert aware.power < unaware.power / 2


def test_a_long_block_is_coded_in_segments_and_needs_no_dense_precoder():
    problem = draw(0, PLUTO, symbols=2001, scheme=2, sampling=0.75, capacity=4.0)
    tracemalloc.start()
    found = pickle.loads(pickle.dumps(design(problem)))
    roots, _ = block_roots(found), repr(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert roots.shape == (61, 66, 66)
    assert not roots[-1, 42:].any()
    assert peak < 4002**2 * 16 / 4
    assert gain_db(problem, found) > 130


@pytest.mark.parametrize("limit", [None, 0.01])
def test_it_is_infeasible_exactly_when_selfish_is(limit):
    problem = draw(0, scheme=2, power_budget=6 if limit else 0.01, symbol_power=limit)
    with pytest.raises(solver.Infeasible) as expected:
        solver.solve(problem, "selfish")
    with pytest.raises(solver.Infeasible) as raised:
        design(problem)
    assert raised.value.args == expected.value.args


def test_edge_cases_have_designs():
    problem = draw(0, scheme=2)
    cheapest = solver.solve(problem, "selfish")
    assert design(replace(problem, power_budget=cheapest.power)).eip == pytest.approx(cheapest.eip)
    assert design(replace(problem, mask=0 * problem.mask)).power == pytest.approx(cheapest.power)
    silent = design(replace(problem, capacity=0, power_budget=0))
    assert silent.precoder.shape == (6, 3, 1)
    assert silent.power == silent.eip == 0


def test_the_released_list_of_methods_stays():
    assert FURTHER_METHODS == ("space-time", "time-division")
    assert not set(FURTHER_METHODS) & {*solver.methods(1), *solver.methods(2)}


def test_the_pulse_and_the_guard_are_the_testbeds():
    bins, response = pulse.band(4096)
    times = np.array([0, 0.3, 1, 1 / 0.7, 2.5, 7.25])
    sent = np.cos(2 * np.pi * np.outer(times, bins) / 4096) @ response**2 / 4096
    assert hearing.raised_cosine(times) == pytest.approx(sent, abs=1e-8)
    assert hearing.GUARD == frames.GUARD
