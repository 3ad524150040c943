"""Every public function answers or refuses, whatever the sizes and the magnitudes."""

import contextlib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import solver
from solver import _effort
from solver._design import InvalidDesign, masks, rescore
from solver._design.permute import permute
from tests.solver.design.design_cases import draw, gaussian

RNG = np.random.default_rng(0)
EXTREMES = (1e-320, 1e-200, 1e-30, 1e30, 1e160, 1e300)


def ones(*shape):
    """An array of any size that takes no memory."""
    return np.broadcast_to(1.0, shape)


def sized(radar_rx=2, comm_tx=2, symbols=4, **changes):
    arrays = {"H": ones(2, comm_tx), "G2": ones(radar_rx, comm_tx), "S": ones(2, symbols)}
    mask = ones(radar_rx, 2 if changes.get("scheme") == 2 else symbols)
    return replace(draw(0), mask=mask, **arrays, **changes)


def solve(method="selfish", starts=1, **sizes):
    return solver.solve(sized(**sizes), method, starts=starts)


def complete(*shape, **more):
    return solver.complete(ones(*shape), ones(*shape), **more)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solver.find_targets(ones(4000, 2)), "at most 1024 antennas.* 4000 receive"),
        (lambda: solver.find_targets(ones(2, 4000)), "4000 transmit antennas; a capture needs"),
        (lambda: solver.find_targets(ones(2, 2), waveforms=ones(4000, 2)), "at most 1024"),
        (lambda: solver.find_targets(ones(10**6, 10**6)), "matrix, of shape .* the limit is"),
        (lambda: solver.find_targets(ones(1000, 4), count=400), "smaller count"),
        (lambda: solver.angle_spectrum(ones(10**5, 2), ones(10**5)), "fewer angles"),
        (lambda: solver.angle_spectrum(ones(2, 2), ones(10**12)), "angles_deg, of shape"),
        (lambda: solver.angle_spectrum(ones(1, 1500), 0, waveforms=ones(1500, 1500)), "row space"),
        (lambda: complete(10**6, 10**6), "samples, of shape"),
        (lambda: complete(1500, 1500), "complete it in parts"),
        (lambda: complete(2, 300_000), "at most 262,144 rows or columns"),
        (lambda: complete(1000, 2, noise_cov=ones(2, 1000, 1000)), "with a noise_cov"),
        (lambda: complete(800, 800, method="nuclear"), 'take the method "auto"'),
        (lambda: complete(400, 400, rank=400), r"rank must be at most \d\d for 400 x 400"),
        (lambda: solver.random_mask(10**6, 10**6, 0.5, RNG), "rows x columns"),
        (lambda: solver.random_mask(2, 10**400, 0.5, RNG), "more than 1e18"),
        (lambda: solver.random_waveforms(4, 10**9, RNG), "antennas x symbols"),
        (lambda: solver.random_waveforms(4000, 4000, RNG), "fewer antennas"),
        (lambda: sized(symbols=10**10), "S, of shape"),
        (lambda: sized(capacity=10**400), "capacity must be a finite number"),
        (lambda: sized(rate_ratio=Fraction(10**400)), "rate_ratio must be a finite number"),
        (lambda: sized(timing_window=-1), "timing_window must be .* at least 0"),
        (lambda: solve(timing_window=1e9), "timing_window must be at most 64"),
        (lambda: solve(rate_ratio=1e9), "at most 1,048,576 symbols"),
        (lambda: solve(comm_tx=4000), "at most 512 columns"),
        (lambda: solve(comm_tx=256, symbols=4096), "covariances of 4,096 symbols"),
        (lambda: solve(symbols=10**5, timing_window=60), "shorter block or window"),
        (lambda: solve("joint", 10**400), "fewer starts"),
        (lambda: solve("joint-swap", radar_rx=400, symbols=400), "simpler method"),
        (lambda: solve("space-time", comm_tx=8, symbols=10**5, scheme=2), "segments of"),
        (lambda: solver.evaluate(sized(), precoder=ones(4, 2, 10**9)), "precoder, of shape"),
        (lambda: solver.evaluate(sized(symbols=10**5), precoder=ones(10**5, 2, 1)), "radar hears"),
    ],
)
def test_what_is_too_large_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_precoder_that_can_be_scored_may_be_too_long_to_send():
    problem = sized(symbols=1200, scheme=2, power_budget=1e4)
    design = solver.evaluate(problem, precoder=ones(1200, 2, 1))
    assert design.power == 2400
    with pytest.raises(InvalidDesign, match="correlates 1200 symbols"):
        rescore(problem, design)


def test_a_precoder_that_would_fill_the_memory_is_not_built():
    design = solve("space-time", symbols=10_000, capacity=1, power_budget=1e6)
    with pytest.raises(ValueError, match=r"precoder of this block, of shape \(10000, 2, "):
        _ = design.precoder


@pytest.mark.parametrize(
    "name", ["H", "G1", "G2", "S", "capacity", "power_budget", "noise_var", "g2_error_var"]
)
def test_any_magnitude_gives_a_true_design_or_a_refusal(name):
    usual, answers = draw(0, scheme=2, g2_error_var=1e-3, symbol_power=0.6), 0
    for scale in EXTREMES:
        problem = replace(usual, **{name: getattr(usual, name) * scale})
        for method in ("joint", "space-time"):
            with contextlib.suppress(ValueError, solver.Infeasible):
                design = solver.solve(problem, method)
                assert np.isfinite([design.eip, design.duality_gap]).all()
                assert design.capacity == pytest.approx(problem.capacity, abs=1e-6)
                answers += 1
    assert answers


@pytest.mark.parametrize(
    "call",
    [
        lambda: solver.solve(replace(draw(0), G2=1e200 * draw(0).G2), "cooperative"),
        lambda: solver.evaluate(replace(draw(0), G2=1e200 * draw(0).G2), precoder=ones(6, 3, 1)),
        lambda: solver.complete(1e-200 * ones(2, 2), ones(2, 2), np.tile(np.eye(2), (2, 1, 1))),
        lambda: solver.angle_spectrum(1e200 * ones(2, 2), [0]),
        lambda: solver.find_targets(ones(2, 2), waveforms=1e200 * np.eye(2)),
    ],
)
def test_an_overflow_is_refused_and_not_carried_along(call):
    with pytest.raises(ValueError, match="choose units"):
        call()


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    rng = np.random.default_rng(0)
    samples, mask = gaussian(rng, 30, 3) @ gaussian(rng, 3, 30), rng.random((30, 30)) < 0.5
    assert not solver.complete(samples, mask).warnings
    monkeypatch.setattr(_effort, "MOST_WORK", 5e5)
    assert "stopped before it had settled" in solver.complete(samples, mask).warnings[-1]
    with pytest.raises(ValueError, match="too many targets"):
        solver.find_targets(samples, count=3)


@pytest.mark.slow
def test_a_long_thin_array_finds_its_target_without_chasing_the_noise():
    steering = np.exp(1j * np.pi * np.arange(1000) * np.sin(np.radians(20)))
    matrix = np.outer(steering, steering[:2]) + gaussian(np.random.default_rng(0), 1000, 2)
    assert solver.find_targets(matrix).angles_deg == pytest.approx([20], abs=0.01)


def test_a_spectrum_is_the_same_in_batches():
    matrix, angles = gaussian(np.random.default_rng(0), 3000, 2), np.linspace(-90, 90, 800)
    whole = solver.angle_spectrum(matrix, angles)
    assert whole[::50] == pytest.approx(solver.angle_spectrum(matrix, angles[::50]))


def test_a_mask_whose_walk_is_cut_short_is_still_connected(monkeypatch):
    monkeypatch.setattr(masks, "MOST_WORK", 3e8)
    mask = solver.random_mask(200, 300, 499 / 60_000, np.random.default_rng(0))
    assert (mask.sum(), masks.parts(mask)) == (499, 1)


def test_a_long_mask_is_reordered_in_groups_almost_as_well(monkeypatch):
    rng = np.random.default_rng(0)
    mask, costs = rng.random((8, 300)) < 0.5, rng.random((8, 300))
    whole = permute(mask, costs)
    monkeypatch.setattr("solver._design.permute._MOST_LINES", 256)
    grouped = permute(mask, costs)
    assert sorted(grouped.sum(axis=0)) == sorted(mask.sum(axis=0))
    saved, best = (costs[mask].sum() - costs[m].sum() for m in (grouped, whole))
    assert 0.8 * best < saved < best
