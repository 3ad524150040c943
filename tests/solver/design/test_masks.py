"""Random masks and waveforms, and the searches for a better mask."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import bmat
from scipy.sparse.csgraph import connected_components
from scipy.stats import chisquare

import solver
from solver._design import masks
from solver._design.permute import permute
from solver._design.swap import swap
from tests.solver.design import design_reference as reference
from tests.solver.design.design_cases import PAPER_A, PAPER_B, draw


def parts(mask):
    return connected_components(bmat([[None, mask], [mask.T, None]]))[0]


def singular_values(mask):
    return np.linalg.svd(mask.astype(float), compute_uv=False)


def gap(mask):
    return singular_values(mask)[0] - singular_values(mask)[1]


@pytest.mark.parametrize("percent", [0, 7, 29, 57, 58, 100])
def test_rounding_never_loses_a_sample(percent):
    mask = solver.random_mask(10, 10, percent / 100, np.random.default_rng(0))
    assert (mask.dtype, mask.shape, mask.sum()) == (bool, (10, 10), percent)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (8, 4), (4, 12), (9, 9)])
def test_a_mask_is_as_connected_as_its_count_allows(shape):
    rng, (rows, columns) = np.random.default_rng(0), shape
    for ones in range(min(rows * columns, rows + columns + 2) + 1):
        mask = solver.random_mask(rows, columns, ones / (rows * columns), rng)
        assert mask.sum() == ones
        assert parts(mask) == max(rows + columns - ones, 1)
        assert mask.any(axis=1).sum() == min(rows, ones)
        assert mask.any(axis=0).sum() == min(columns, ones)


def test_parts_agrees_with_scipy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        mask = rng.random(rng.integers(1, 20, 2)) < 0.3 * rng.random()
        assert masks.parts(mask) == parts(mask)


@pytest.mark.parametrize("redraws", [200, 0], ids=["redrawing", "walking"])
def test_every_connected_mask_is_equally_likely(redraws, monkeypatch):
    monkeypatch.setattr(masks, "_UNIFORM_DRAWS", redraws)
    rng = np.random.default_rng(0)
    seen = Counter(solver.random_mask(3, 3, 5 / 9, rng).tobytes() for _ in range(1200))
    assert len(seen) == 81  # the spanning trees of K_3,3
    assert chisquare(list(seen.values())).pvalue > 0.01


def test_waveforms_are_orthonormal_and_have_no_preferred_phase():
    rng = np.random.default_rng(0)
    draws = np.array([solver.random_waveforms(3, 4, rng) for _ in range(1000)])
    assert abs(draws @ draws.conj().swapaxes(1, 2) - np.eye(3)).max() < 1e-14
    assert abs(draws.mean(axis=0)).max() < 0.06
    assert abs((draws**2).mean(axis=0)).max() < 0.04


def test_no_order_of_rows_or_of_columns_improves_a_permuted_mask():
    rng = np.random.default_rng(0)
    costs = rng.random((5, 6))
    mask = permute(solver.random_mask(5, 6, 0.5, rng), costs)
    others = [mask[list(order)] for order in itertools.permutations(range(5))]
    others += [mask[:, list(order)] for order in itertools.permutations(range(6))]
    assert costs[mask].sum() == pytest.approx(min(costs[other].sum() for other in others))


@pytest.mark.parametrize("shape", [(6, 12), (12, 6)])
@pytest.mark.parametrize("sampling", [0.25, 0.5])
def test_swaps_keep_the_counts_the_gap_and_the_connection(shape, sampling):
    rng = np.random.default_rng(0)
    saved = 0
    for _ in range(10):
        first, costs = solver.random_mask(*shape, sampling, rng), rng.random(shape)
        mask = swap(first, costs, gap(first))
        assert all((mask.sum(axis) == first.sum(axis)).all() for axis in (0, 1))
        assert gap(mask) >= gap(first) - 1e-12
        assert parts(mask) == 1
        assert costs[mask].sum() <= costs[first].sum()
        saved += costs[first].sum() - costs[mask].sum()
    assert saved > 5


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("starts", [1, 3])
@pytest.mark.parametrize(
    "options", [{}, {"rate_ratio": 1.5}, {"rate_ratio": 0.5, "g2_error_var": 0.01}]
)
def test_each_wider_search_is_no_worse_and_keeps_the_mask_fit(scheme, starts, options):
    problem = draw(0, (6, 10, 2, 2), symbols=12, scheme=scheme, **options)
    cooperative, joint, swapped = (
        solver.solve(problem, method, starts=starts)
        for method in ("cooperative", "joint", "joint-swap")
    )
    assert swapped.eip <= joint.eip < cooperative.eip
    for design in (joint, swapped):
        reference.assert_valid(problem, design)
        assert design.mask.sum() == problem.mask.sum()
        assert gap(design.mask) >= gap(problem.mask) - 1e-12
        again = solver.solve(replace(problem, mask=design.mask), "cooperative")
        assert design.eip == pytest.approx(again.eip, rel=1e-9)


def test_joint_only_permutes_the_mask():
    problem = draw(0, PAPER_B)
    mask = solver.solve(problem, "joint").mask
    assert (mask != problem.mask).any()
    np.testing.assert_allclose(singular_values(mask), singular_values(problem.mask), atol=1e-12)


def test_more_starts_never_hurt_and_sometimes_help():
    problems = [draw(seed, PAPER_B, scheme=2) for seed in range(4)]
    one, many = (
        np.array([solver.solve(problem, "joint", starts=starts).eip for problem in problems])
        for starts in (1, 5)
    )
    assert (many <= one).all()
    assert (many < one).any()


def test_the_starts_come_from_the_generator_given_or_a_fixed_one():
    problem = draw(0, PAPER_B, scheme=2)

    def eip(rng):
        return solver.solve(problem, "joint", starts=6, rng=rng).eip

    assert eip(None) == eip(None)
    assert eip(np.random.default_rng(1)) == eip(np.random.default_rng(1))
    assert eip(np.random.default_rng(1)) != eip(np.random.default_rng(2))


def median_shares(sizes, draws):
    methods = solver.methods(1)
    problems = [draw(seed, sizes) for seed in range(draws)]
    eips = np.array([[solver.solve(problem, m).eip for m in methods] for problem in problems])
    return dict(zip(methods, np.median(eips / eips[:, :1], axis=0), strict=True))


def test_cooperation_removes_the_interference_when_the_link_has_antennas_to_spare():
    shares = median_shares(PAPER_A, 9)
    assert shares["cooperative"] < 1e-20
    assert 0.05 < shares["noncooperative"] < 0.3


def test_joint_swap_leaves_under_65_percent_of_the_selfish_eip_on_the_large_radar():
    shares = median_shares(PAPER_B, 9)
    assert shares["joint"] <= 0.8
    assert shares["joint-swap"] <= 0.65
