"""Taking turns: the design, and the radar's targets from whole symbols."""

from dataclasses import replace

import numpy as np
import pytest

import solver
from solver._design import rescore
from solver._design.turns import radar_symbols
from solver._fusion import Illumination
from tests.solver.design import design_reference as reference
from tests.solver.design import spacetime_reference
from tests.solver.design.design_cases import PAPER_A, PAPER_B, draw, gaussian


def turns(seed=0, sizes=(2, 2, 2, 2), **changes):
    return draw(seed, sizes, **{"symbols": 32, "capacity": 3.0, "power_budget": 1e3} | changes)


def guard(design):
    return int(np.sum((reference.symbol_powers(design) == 0) & ~design.mask[0]))


@pytest.mark.parametrize("limit", [None, 0.6])
def test_the_link_water_fills_the_symbols_that_the_radar_leaves(limit):
    problem = turns(symbols=8, symbol_power=limit, capacity=2.0)
    design = solver.solve(problem, "time-division")
    reference.assert_valid(problem, design)
    kept = design.mask[0]
    assert (design.mask == kept).all()
    assert (design.mask.sum(), design.eip, guard(design)) == (problem.mask.sum(), 0, 0)
    rest = replace(problem, S=problem.S[:, ~kept], mask=design.mask[:, ~kept], capacity=4.0)
    assert design.power == pytest.approx(reference.cvxpy_optimum(rest, "selfish"), rel=1e-6)
    assert design.duality_gap < 1e-9 * design.power


@pytest.mark.parametrize(("samples", "symbols"), [(0, 0), (1, 1), (13, 3), (14, 4), (16, 4)])
def test_the_samples_are_rounded_to_whole_symbols_and_can_be_scored(samples, symbols):
    problem = turns(sizes=(2, 4, 2, 2), mask=np.arange(128).reshape(4, 32) < samples)
    design = solver.solve(problem, "time-division")
    assert design.mask.sum() == 4 * symbols
    assert rescore(problem, design).power == pytest.approx(design.power)


def test_it_needs_scheme_one_and_a_symbol_for_the_link():
    with pytest.raises(ValueError, match="'time-division', which needs scheme 1"):
        solver.solve(turns(scheme=2), "time-division")
    for limit in (None, 4):
        with pytest.raises(solver.Infeasible, match="the mask keeps so many") as caught:
            solver.solve(turns(sampling=1, symbol_power=limit), "time-division")
        assert "budget" not in str(caught.value)
    with pytest.raises(solver.Infeasible, match=r"leaves the link \d+ of \d+ symbols"):
        solver.solve(turns(capacity=500), "time-division")


@pytest.mark.parametrize(("window", "symbols"), [(0.005, 0), (0.05, 1), (0.25, 3), (2, 4)])
def test_the_guard_follows_the_timing(window, symbols):
    problem = turns(timing_window=window)
    design = solver.solve(problem, "time-division")
    spacetime_reference.assert_valid(replace(problem, mask=design.mask), design)
    assert guard(design) == symbols
    assert design.eip < 1e-3 * solver.solve(problem, "selfish").eip


def test_the_guard_is_no_longer_than_the_target_needs_or_the_budget_allows():
    problem = turns(timing_window=0.25)
    full = solver.solve(problem, "time-division")
    enough = solver.solve(replace(problem, eip_target=100 * full.eip), "time-division")
    poor = solver.solve(replace(problem, power_budget=0.99 * full.power), "time-division")
    assert (enough.limited_by, poor.limited_by) == ("eip_target", "power_budget")
    assert enough.eip <= 100 * full.eip
    assert guard(enough) < guard(full) == guard(poor) + 1


@pytest.mark.parametrize("ratio", [0.5, 2])
def test_at_unequal_rates_the_link_is_silent_throughout_the_radars_turn(ratio):
    design = solver.solve(turns(rate_ratio=ratio), "time-division")
    times = (np.flatnonzero(reference.symbol_powers(design)) / ratio).astype(int)
    assert len(times)
    assert not design.mask[0, times].any()


@pytest.mark.parametrize(
    "S",
    [np.eye(4).repeat(8, axis=1), np.fft.fft(np.eye(32))[:8], np.ones((3, 1)) * np.eye(32)[13]],
)
def test_waveforms_that_a_run_of_symbols_would_lose_keep_their_rank(S):
    kept, rank = radar_symbols(S + 0j, 12), np.linalg.matrix_rank(S)
    values = np.linalg.svd(S[:, kept], compute_uv=False)
    assert kept.sum() == 12
    assert values[0] / values[rank - 1] < 4


@pytest.mark.parametrize(("sizes", "angles"), [(PAPER_A, [-20, 30]), (PAPER_B, [-40, 5, 30])])
@pytest.mark.parametrize("seed", range(3))
def test_the_radar_finds_its_targets_without_a_warning(seed, sizes, angles):
    problem, rng = turns(seed, sizes), np.random.default_rng(seed)
    mask, S = solver.solve(problem, "time-division").mask, problem.S
    a = np.exp(1j * np.pi * np.outer(np.arange(len(mask)), np.sin(np.radians(angles))))
    echo = a @ a[: len(S)].T @ S
    noise_var = np.mean(abs(echo) ** 2) / 300
    noise_cov = np.tile(noise_var * np.eye(len(mask)), (32, 1, 1))
    done = solver.complete(echo + gaussian(rng, *echo.shape, var=noise_var), mask, noise_cov, S)
    assert (done.rank, done.warnings) == (len(angles), ())
    assert np.linalg.norm(done.matrix - echo) < 0.1 * np.linalg.norm(echo)
    lit = Illumination.of(S, 1, mask)
    for found in (
        lit.find_targets(lit.response(done.matrix), noise_var=2 * noise_var),
        solver.find_targets(done.matrix, waveforms=S),
    ):
        assert found.angles_deg == pytest.approx(angles, abs=0.3)
