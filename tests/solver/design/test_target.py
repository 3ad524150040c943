"""The least power that reaches a target for the EIP, and which limit binds."""

from dataclasses import replace

import numpy as np
import pytest

import solver
from tests.solver.design import design_reference as reference
from tests.solver.design import spacetime_reference
from tests.solver.design.design_cases import draw, with_binding_budget

METHODS = ("noncooperative", "partial", "cooperative", "joint", "joint-swap", "space-time")


def with_target(problem, method, share=0.2):
    """A target `share` of the way from the method's least EIP to the selfish one."""
    least, most = (solver.solve(problem, name).eip for name in (method, "selfish"))
    return replace(problem, eip_target=least + share * (most - least))


def with_binding_limit(problem, method):
    free = with_target(problem, method)
    peaks = [reference.symbol_powers(solver.solve(free, m)).max() for m in ("selfish", method)]
    return with_target(replace(problem, symbol_power=0.97 * max(peaks)), method)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize(
    ("method", "scheme"), [*((method, 2) for method in METHODS), ("cooperative", 1), ("joint", 1)]
)
def test_the_power_at_the_target_is_cvxpys(method, scheme, limited):
    problem = draw(3, scheme=scheme, symbols=4, sampling=0.7, g2_error_var=1e-3)
    problem = (with_binding_limit if limited else with_target)(problem, method)
    design = solver.solve(problem, method)
    if method == "space-time":
        spacetime_reference.assert_valid(problem, design)
        optimum = spacetime_reference.cvxpy_optimum(problem)
    else:
        reference.assert_valid(problem, design)
        allowed = reference.objective(problem, method, design.covariances, design.mask)
        optimum = reference.cvxpy_optimum(
            replace(problem, mask=design.mask), method, allowed=allowed
        )
    assert design.limited_by == "eip_target"
    assert 1 - 2e-6 <= design.eip / problem.eip_target <= 1 + 1e-12
    assert design.power == pytest.approx(optimum, rel=1e-5)
    assert design.duality_gap <= 2e-7 * design.power


@pytest.mark.parametrize("seed", range(12))
def test_a_target_is_met_whenever_the_least_eip_meets_it(seed):
    rng = np.random.default_rng(seed)
    problem = draw(
        seed,
        tuple(rng.integers(1, 4, size=4)),
        scheme=1 + seed % 2,
        capacity=2.0,
        power_budget=300.0,
        g2_error_var=rng.choice([0, 1e-3]),
        timing_window=rng.choice([0, 0.1]),
    )
    cheapest = solver.solve(problem, "selfish")
    problem = replace(problem, power_budget=rng.choice([2, 100]) * cheapest.power)
    if seed % 3 == 0:
        problem = replace(problem, symbol_power=1.5 * reference.symbol_powers(cheapest).max())
    for method in ("noncooperative", "cooperative", "joint", "space-time"):
        least, powers = solver.solve(problem, method), []
        for share in (2, 0.999, 0.3, 1e-2, 1e-4, 1e-8):
            target = share * cheapest.eip
            design = solver.solve(replace(problem, eip_target=target), method)
            assert design.capacity == pytest.approx(2, rel=1e-8)
            if design.limited_by == "eip_target":
                assert design.eip <= target * (1 + 1e-6)
                assert design.duality_gap <= 1e-6 * design.power
                powers.append(design.power)
            else:
                assert design.eip == least.eip > target
                assert design.limited_by == least.limited_by
        assert powers[0] == pytest.approx(cheapest.power)
        assert method == "joint" or powers == sorted(powers)


def test_the_design_names_the_limit_that_binds():
    ample = draw(3, scheme=2, g2_error_var=1e-2, power_budget=100.0, eip_target=1e-9)
    free = solver.solve(ample, "cooperative")
    peaked = replace(ample, symbol_power=0.95 * reference.symbol_powers(free).max())
    assert free.limited_by == "capacity"
    assert solver.solve(peaked, "cooperative").limited_by == "symbol_power"
    assert solver.solve(with_binding_budget(ample), "cooperative").limited_by == "power_budget"
    assert solver.solve(ample, "selfish").limited_by is None


def test_a_target_of_zero_gives_the_silent_design_of_least_power():
    problem = draw(0, scheme=2)
    silent, design = (solver.solve(replace(problem, eip_target=t), "space-time") for t in (None, 0))
    assert design.limited_by == "eip_target"
    assert design.power == pytest.approx(silent.power, rel=1e-9)
    assert design.duality_gap < 1e-6 * design.power


@pytest.mark.parametrize("target", [-1e-9, np.nan, np.inf, "low"])
def test_a_bad_target_is_refused(target):
    with pytest.raises(ValueError, match="eip_target must be"):
        draw(0, eip_target=target)
