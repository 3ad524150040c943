"""The most capacity, up to C, under a limit on the EIP."""

from dataclasses import replace

import numpy as np
import pytest

import solver
from solver._design import rescore
from tests.solver.design import design_reference as reference
from tests.solver.design import spacetime_reference
from tests.solver.design.design_cases import draw

METHODS = ("noncooperative", "partial", "cooperative", "joint", "joint-swap", "space-time")


def with_limit(problem, method, binding):
    """A limit well under the method's least EIP, and a power limit that binds there too."""
    problem = replace(problem, eip_limit=0.3 * solver.solve(problem, method).eip)
    free = solver.solve(problem, method)
    if binding == "budget":
        return replace(problem, power_budget=0.8 * free.power)
    if binding == "symbol":
        return replace(problem, symbol_power=0.8 * reference.symbol_powers(free).max())
    return problem


@pytest.mark.parametrize("binding", [None, "budget", "symbol"])
@pytest.mark.parametrize(
    ("method", "scheme"),
    [*((method, 2) for method in METHODS), ("noncooperative", 1), ("joint", 1)],
)
def test_the_capacity_at_the_limit_is_cvxpys(method, scheme, binding):
    problem = draw(3, scheme=scheme, symbols=3, sampling=0.8, g2_error_var=1e-2, timing_window=0.0)
    if method == "space-time":
        problem = replace(problem, timing_window=0.3, power_budget=1.0)
    problem = with_limit(problem, method, binding)
    design = solver.solve(problem, method)
    reached = replace(problem, capacity=design.capacity)
    if method == "space-time":
        spacetime_reference.assert_valid(reached, design)
        optimum = spacetime_reference.cvxpy_optimum(problem)
    else:
        reference.assert_valid(reached, design)
        within = reference.objective(problem, method, design.covariances, design.mask)
        optimum = reference.cvxpy_optimum(replace(problem, mask=design.mask), method, within=within)
    assert design.limited_by == "eip_limit"
    assert design.capacity < problem.capacity
    assert 1 - 1e-5 <= design.eip / problem.eip_limit <= 1 + 1e-9
    assert design.capacity == pytest.approx(optimum, rel=1e-5)
    assert design.duality_gap <= 2e-7 * design.capacity


@pytest.mark.parametrize("seed", range(8))
def test_the_capacity_rises_with_the_limit_until_it_is_the_plain_designs(seed):
    rng = np.random.default_rng(seed)
    problem = draw(
        seed,
        tuple(rng.integers(1, 4, size=4)),
        scheme=1 + seed % 2,
        capacity=2.0,
        power_budget=300.0,
        g2_error_var=1e-2,
        timing_window=0.2,
    )
    problem = replace(problem, power_budget=2 * solver.solve(problem, "selfish").power)
    for method in ("noncooperative", "cooperative", "joint", "space-time"):
        plain, capacities = solver.solve(problem, method), []
        for share in (0, 1e-4, 0.1, 0.99, 1.001):
            design = solver.solve(replace(problem, eip_limit=share * plain.eip), method)
            assert design.eip <= share * plain.eip * (1 + 1e-8) + 1e-15
            assert design.power <= problem.power_budget * (1 + 1e-8)
            capacities.append(design.capacity)
        assert capacities == sorted(capacities)
        assert np.array_equal(design.covariances, plain.covariances)


def test_one_mode_carries_shannons_rate_at_the_power_that_the_limit_allows():
    problem = solver.Problem(
        H=[[2]], G1=[[0]], G2=[[0.5]], S=[[1]], mask=[[1]], scheme=1, capacity=10,
        power_budget=7, radar_power=0, jitter_var=0, noise_var=1, eip_limit=1,
    )  # fmt: skip
    limited = solver.solve(problem, "cooperative")
    assert (limited.capacity, limited.limited_by) == (pytest.approx(np.log2(17)), "eip_limit")
    spent = solver.solve(replace(problem, eip_limit=2), "cooperative")
    assert (spent.capacity, spent.limited_by) == (pytest.approx(np.log2(29)), "power_budget")
    with pytest.raises(solver.Infeasible):
        solver.solve(problem, "selfish")


def test_a_limit_comes_before_a_target():
    problem = draw(3, scheme=2, g2_error_var=1e-2)
    least, most = (solver.solve(problem, name).eip for name in ("cooperative", "selfish"))
    low, high = (least + share * (most - least) for share in (0.2, 0.6))
    for target, limit, eip in ((low, high, low), (high, low, low), (high, least / 2, least / 2)):
        design = solver.solve(replace(problem, eip_target=target, eip_limit=limit), "cooperative")
        assert design.eip == pytest.approx(eip, rel=1e-5)
        assert (design.capacity == pytest.approx(problem.capacity)) == (limit > least)


def test_time_division_turns_its_spill_down_where_no_guard_fits():
    problem = draw(1, symbols=6, timing_window=0.3, capacity=3.0, power_budget=100.0)
    problem = replace(problem, power_budget=solver.solve(problem, "selfish").power * 5)
    plain = solver.solve(problem, "time-division")
    limited = replace(problem, eip_limit=plain.eip / 100)
    design = solver.solve(limited, "time-division")
    assert design.eip == pytest.approx(limited.eip_limit, rel=1e-5)
    assert 0 < design.capacity < problem.capacity
    assert not design.covariances[design.mask[0]].any()
    scaled = solver.evaluate(problem, covariances=plain.covariances / 100, mask=plain.mask)
    assert design.capacity > scaled.capacity


def test_a_design_of_ones_own_is_scored_as_it_is_and_sent_within_the_limit():
    problem = draw(0, scheme=2, timing_window=0.1)
    for method in ("selfish", "space-time"):
        own = solver.solve(problem, method)
        form = (
            {"covariances": own.covariances} if method == "selfish" else {"precoder": own.precoder}
        )
        rounded, halved = (replace(problem, eip_limit=own.eip * k) for k in (0.9995, 0.5))
        assert solver.evaluate(rounded, **form).eip == pytest.approx(rounded.eip_limit, rel=1e-7)
        assert solver.evaluate(halved, **form).eip == pytest.approx(own.eip)
        sent = rescore(halved, own)
        assert sent.covariances == pytest.approx(own.covariances / 2, abs=1e-7)
        assert sent.capacity < own.capacity


@pytest.mark.parametrize("limit", [-1e-9, np.nan, np.inf, "low"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ValueError, match="eip_limit must be"):
        draw(0, eip_limit=limit)
