"""Degenerate channels, masks and budgets."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import solver
from tests.solver.design import design_reference as reference
from tests.solver.design.design_cases import PAPER_A, PAPER_B, draw, gaussian, with_binding_budget

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_certified(problem, method="cooperative"):
    design = solver.solve(problem, method)
    reference.assert_valid(problem, design)
    silence = 1e-20 * design.power * np.linalg.norm(problem.G2) ** 2
    assert design.duality_gap <= 1e-6 * design.eip + silence
    return design


def rank_one(seed, *shape):
    rng = np.random.default_rng(seed)
    return gaussian(rng, shape[0], 1) @ gaussian(rng, 1, shape[1])


def shared_null_space():
    problem = draw(0)
    return replace(problem, G2=gaussian(np.random.default_rng(1), 4, 2) @ problem.H)


def with_empty_lines():
    mask = np.ones((4, 6), dtype=bool)
    mask[1], mask[:, 2] = False, False
    return draw(0, mask=mask)


DEGENERATE = {
    "one antenna everywhere": lambda: draw(0, (1, 1, 1, 1), sampling=1),
    "one comm tx": lambda: draw(0, (2, 4, 1, 3)),
    "one comm rx": lambda: draw(0, (2, 4, 3, 1), sampling=0.9),
    "one symbol": lambda: draw(0, (1, 4, 2, 2), symbols=1, power_budget=100),
    "H of rank one": lambda: draw(0, H=rank_one(0, 2, 3), capacity=3, sampling=0.9),
    "G2 of rank one": lambda: draw(0, (2, 4, 2, 2), G2=rank_one(0, 4, 2)),
    "G1 zero": lambda: draw(0, G1=np.zeros((2, 2))),
    "H and G2 share a null space": shared_null_space,
    "an empty row and column": with_empty_lines,
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_problems_reach_the_optimum(case):
    problem = with_binding_budget(DEGENERATE[case](), share=0.1)
    problem = replace(problem, power_budget=1.01 * problem.power_budget)
    optimum = reference.cvxpy_optimum(problem, "cooperative")
    assert assert_certified(problem).eip == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_problems_are_certified_with_a_huge_budget(case):
    assert_certified(replace(DEGENERATE[case](), power_budget=1e5))


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.parametrize("method", ["joint", "joint-swap"])
def test_the_joint_methods_take_degenerate_problems(case, method):
    assert_certified(replace(DEGENERATE[case](), power_budget=100), method)


@pytest.mark.parametrize("sizes", [PAPER_A, PAPER_B])
@pytest.mark.parametrize("margin", [0, 1e-12, 1e-9, 1e-6, 1e-3])
def test_a_barely_sufficient_budget_is_certified(sizes, margin):
    selfish = solver.solve(draw(0, sizes), "selfish")
    design = assert_certified(draw(0, sizes, power_budget=selfish.power * (1 + margin)))
    # Near the least power, the EIP falls as the square root of the margin.
    assert 0.1 * margin**0.5 - 1e-12 <= 1 - design.eip / selfish.eip <= 10 * margin**0.5 + 1e-12


@pytest.mark.parametrize("shortfall", [1e-2, 1e-6])
def test_a_budget_just_short_of_zero_eip_is_certified(shortfall):
    silent = solver.solve(draw(1, PAPER_A), "cooperative")
    design = assert_certified(draw(1, PAPER_A, power_budget=silent.power * (1 - shortfall)))
    assert silent.eip < 1e-24 < design.eip


def test_more_budget_changes_nothing_once_it_is_slack():
    slack, slacker = (
        solver.solve(draw(0, PAPER_B, power_budget=budget), "cooperative") for budget in (32, 1e12)
    )
    assert slack.power < 32
    np.testing.assert_allclose(slack.covariances, slacker.covariances, atol=1e-12)


@pytest.mark.parametrize("h_gain", [1e-6, 1e3])
@pytest.mark.parametrize("g2_gain", [1e-6, 1e3])
@pytest.mark.parametrize("sizes", [PAPER_A, PAPER_B])
def test_channel_gains_only_scale_the_design(h_gain, g2_gain, sizes):
    problem = with_binding_budget(draw(0, sizes))
    scaled = replace(
        problem,
        H=h_gain * problem.H,
        G2=g2_gain * problem.G2,
        power_budget=problem.power_budget / h_gain**2,
    )
    expected = solver.solve(problem, "cooperative").eip * (g2_gain / h_gain) ** 2
    assert assert_certified(scaled).eip == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(150))
def test_random_awkward_problems_are_certified(seed):
    rng = np.random.default_rng(seed)
    sizes = tuple(int(size) for size in rng.integers(1, (4, 7, 6, 5)))
    problem = draw(seed, sizes, scheme=rng.integers(1, 3), power_budget=1e100)
    G2 = problem.G2 * 10 ** rng.uniform(-2, 0, sizes[2]) * 10 ** rng.uniform(-6, 3)
    problem = replace(
        problem,
        H=problem.H * 10 ** rng.uniform(-6, 3),
        G1=problem.G1 * 10 ** rng.uniform(-6, 2),
        G2=G2,
        mask=rng.random(problem.mask.shape) < rng.random(),
        capacity=problem.capacity * rng.uniform(0.05, 2),
        rate_ratio=rng.choice([1, 1, 2, 0.5, 1.25]),
        g2_error_var=rng.choice([0, 0, 1e-4]) * abs(G2).max() ** 2,
    )
    selfish = solver.solve(problem, "selfish")
    limit = reference.symbol_powers(selfish).max() * rng.uniform(1.01, 2) if seed % 3 == 0 else None
    budget = selfish.power * (1 + 10 ** rng.uniform(-8, 3))
    assert_certified(replace(problem, power_budget=budget, symbol_power=limit))


@pytest.mark.parametrize("method", solver.methods(2))
@pytest.mark.parametrize("change", [{"mask": np.zeros((4, 2))}, {"G2": np.zeros((4, 3))}])
def test_a_radar_that_hears_nothing_has_zero_eip(method, change):
    problem = draw(0, scheme=2, **change)
    design = solver.solve(problem, method)
    reference.assert_valid(problem, design)
    assert design.eip == 0
    least = solver.solve(problem, "selfish").power
    assert solver.solve(problem, "cooperative").power == pytest.approx(least)


@pytest.mark.parametrize("method", solver.methods(2))
def test_zero_capacity_needs_no_power(method):
    design = solver.solve(draw(0, scheme=2, capacity=0, power_budget=0), method)
    assert design.covariances.shape == (6, 3, 3)
    assert not design.covariances.any()


@pytest.mark.parametrize("method", solver.methods(2))
@pytest.mark.parametrize("symbol_power", [None, 0.5])
def test_infeasible_gives_the_exact_edges_of_what_is_feasible(method, symbol_power):
    problem = draw(0, scheme=2, power_budget=0.1, symbol_power=symbol_power)
    with pytest.raises(solver.Infeasible) as caught:
        solver.solve(problem, method)
    allowed, needed = caught.value.max_capacity, caught.value.required_power
    assert f"allows {allowed:.4g} bits" in str(caught.value)
    assert f"a power of {needed:.4g}" in str(caught.value)
    for edge in (replace(problem, capacity=allowed), replace(problem, power_budget=needed)):
        reference.assert_valid(edge, solver.solve(edge, method))
        with pytest.raises(solver.Infeasible):
            solver.solve(replace(edge, capacity=edge.capacity * (1 + 1e-8)), method)


@pytest.mark.parametrize("method", ["selfish", "noncooperative", "cooperative"])
@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"H": np.zeros((2, 3))}, "H is zero"),
        ({"H": np.zeros((2, 3)), "symbol_power": 1}, "no finite power"),
        ({"capacity": 1e4}, "no finite power"),
        ({"symbol_power": 1e-3}, "symbol_power"),
    ],
)
def test_infeasible_says_when_no_budget_would_do(method, change, advice):
    with pytest.raises(solver.Infeasible, match=advice) as caught:
        solver.solve(draw(0, **change), method)
    assert caught.value.required_power == math.inf


@pytest.mark.parametrize("change", [{"power_budget": 0}, {"capacity": 500}, {"capacity": 1500}])
@pytest.mark.parametrize("method", ["noncooperative", "cooperative"])
def test_a_capacity_far_out_of_reach_is_infeasible(change, method):
    with pytest.raises(solver.Infeasible) as caught:
        solver.solve(draw(0, **change), method)
    assert caught.value.max_capacity < caught.value.capacity
    assert caught.value.required_power > caught.value.power_budget


def test_infeasible_survives_pickling_and_is_not_bad_input():
    error = solver.Infeasible(12.0, 1.0, 7.5, 6.25, 0.5)
    copy = pickle.loads(pickle.dumps(error))
    assert (vars(copy), str(copy)) == (vars(error), str(error))
    assert not isinstance(error, ValueError)
