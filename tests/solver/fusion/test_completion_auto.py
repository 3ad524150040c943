"""The interference-aware fit: its error, its rank, and its conduct where the samples run short."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import solver
from tests.solver.fusion.fusion_scenes import PAPER_A, gaussian, relative_error, scene, white

RENEW = Path(__file__).parents[4] / "shared" / "data" / "renew_8ant.mat"


def scenes(count, **changes):
    return [scene(seed, **changes) for seed in range(count)]


def median_error(drawn, **changes):
    return np.median([one.error(**changes) for one in drawn])


@pytest.mark.parametrize(("targets", "most"), [(1, 0.03), (3, 0.07)])
def test_on_the_large_radar_the_error_is_small_and_the_rank_counts_the_targets(targets, most):
    drawn = scenes(15, targets=targets)
    fits = [one.complete() for one in drawn]
    errors = [relative_error(fit.matrix, one.truth) for fit, one in zip(fits, drawn, strict=True)]
    assert np.median(errors) <= most
    assert {(fit.rank, fit.warnings) for fit in fits} == {(targets, ())}
    assert np.linalg.matrix_rank(fits[0].matrix) == targets


@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({"g2_error": 10**-2.5}, 5),
        ({"design": "selfish"}, 5),
        ({"sampling": 1.0, "targets": 3}, 5),
        ({"sampling": 0.2}, 5),
        ({"targets": 8}, 3),
        ({"sampling": 0.3, "targets": 5}, 2),
        ({"scheme": 2}, 2),
        ({"scheme": 2, "sampling": 0.2}, 2),
        (PAPER_A | {"targets": 3}, 5),
    ],
    ids=str,
)
def test_auto_beats_the_nuclear_norm(changes, gain):
    drawn = scenes(5, **changes)
    assert gain * median_error(drawn) < median_error(drawn, method="nuclear")


def test_the_covariance_and_the_waveforms_each_lower_the_error():
    drawn = scenes(5)
    both = median_error(drawn)
    assert both < 0.9 * median_error(drawn, waveforms=None)
    assert both < 0.2 * median_error(drawn, noise_cov=None)


@pytest.mark.parametrize("scale", [0.7, 1.3])
def test_a_covariance_of_the_wrong_scale_costs_little(scale):
    for drawn in scenes(4, targets=3):
        done = drawn.complete(noise_cov=scale * drawn.noise_cov)
        assert done.rank == 3
        assert relative_error(done.matrix, drawn.truth) < 1.15 * drawn.error()


def test_in_white_noise_the_error_is_that_of_the_degrees_of_freedom():
    rng = np.random.default_rng(0)
    truth = gaussian(rng, 60, 3) @ gaussian(rng, 3, 80)
    mask = rng.random(truth.shape) < 0.6
    done = solver.complete(truth + gaussian(rng, 60, 80, var=0.01), mask)
    expected = 0.01 * 3 * (60 + 80 - 3) / mask.mean()
    assert done.rank == 3
    assert np.linalg.norm(done.matrix - truth) ** 2 == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize(
    "changes",
    [{"sampling": 0.2, "targets": 8}, {"scheme": 2, "targets": 8}],
    ids=str,
)
def test_with_more_unknowns_than_samples_auto_warns_and_is_no_worse_than_nuclear(changes):
    for drawn in scenes(3, **changes):
        done = drawn.complete()
        assert any("No matrix of low rank" in warning for warning in done.warnings)
        assert relative_error(done.matrix, drawn.truth) < drawn.error(method="nuclear")


@pytest.mark.parametrize("changes", [{}, PAPER_A, PAPER_A | {"scheme": 2}], ids=str)
def test_noise_and_interference_alone_give_rank_zero(changes):
    for drawn in scenes(5, targets=0, **changes):
        done = drawn.complete(noise_cov=0.8 * drawn.noise_cov)
        assert (done.rank, done.warnings) == (0, ())
        assert not done.matrix.any()


def test_without_a_covariance_samples_taken_for_noise_come_with_a_warning():
    done = solver.complete(np.random.default_rng(0).normal(size=(20, 20)), np.ones((20, 20)))
    assert done.rank == 0
    assert "taken for noise" in done.warnings[0]


@pytest.mark.parametrize(
    ("shape", "values", "sampling"),
    [
        ((32, 32), [1] * 6, 0.5),
        ((20, 30), [1, 1e-3], 0.6),
        ((6, 6), [1, 1e-3], 0.9),
        ((8, 4), [1], 0.6),
        ((2, 2), [1], 0.75),
    ],
)
@pytest.mark.parametrize("real", [False, True])
def test_noiseless_data_come_back_exactly_and_real_data_stay_real(shape, values, sampling, real):
    rng = np.random.default_rng(0)
    left, right = gaussian(rng, shape[0], len(values)), gaussian(rng, len(values), shape[1])
    truth = (left.real * values) @ right.real if real else (left * values) @ right
    done = solver.complete(truth, solver.random_mask(*shape, sampling, rng))
    assert done.rank == len(values)
    assert done.matrix.dtype == truth.dtype
    assert relative_error(done.matrix, truth) < 1e-5


@pytest.mark.parametrize("sampling", [0.5, 0.8])
def test_interference_with_no_noise_under_it_is_removed_entirely(sampling):
    rng = np.random.default_rng(0)
    truth = gaussian(rng, 24, 1) @ gaussian(rng, 1, 30)
    channels = gaussian(rng, 30, 24, 2)
    interference = np.einsum("lij,lj->il", channels, gaussian(rng, 30, 2))
    cov = channels @ channels.conj().swapaxes(1, 2)
    done = solver.complete(truth + interference, solver.random_mask(24, 30, sampling, rng), cov)
    assert relative_error(done.matrix, truth) < 1e-4


@pytest.mark.parametrize("radar", [(1, 1), (2, 2), (2, 3)])
def test_the_smallest_radars_are_completed(radar):
    drawn = scenes(5, radar=radar, comm=(2, 2), capacity=4.0)
    assert median_error(drawn) < 0.04


@pytest.mark.parametrize("shape", [(1, 1), (1, 32), (3, 1)])
@pytest.mark.parametrize("noise_var", [None, 1e-6])
def test_a_single_row_or_column_comes_back_as_it_is(shape, noise_var):
    samples = gaussian(np.random.default_rng(0), *shape)
    cov = noise_var and white(*shape, noise_var)
    done = solver.complete(samples, np.ones(shape), cov)
    assert (done.rank, done.warnings) == (1, ())
    # The prior shrinks the fit, but by far less than the noise's standard deviation of 1e-3.
    np.testing.assert_allclose(done.matrix, samples, atol=1e-4)


@pytest.mark.parametrize("rank", [0, 1, 3, 5])
def test_a_given_rank_is_kept_whether_or_not_it_is_right(rank):
    done = scene(0, targets=3).complete(rank=rank)
    assert done.rank == np.linalg.matrix_rank(done.matrix) == rank


@pytest.mark.parametrize("method", ["auto", "nuclear"])
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_result_does_not_depend_on_the_units(method, unit):
    drawn = scene(0, **PAPER_A)
    arguments = drawn.samples * unit, drawn.mask, drawn.noise_cov * unit**2, drawn.waveforms
    scaled = solver.complete(*arguments, method=method).matrix / unit
    assert relative_error(scaled, drawn.complete(method=method).matrix) < 1e-4


def test_only_the_row_space_of_the_waveforms_matters():
    drawn = scene(0, **PAPER_A)
    mixed = gaussian(np.random.default_rng(1), 6, 4) @ drawn.waveforms
    assert relative_error(drawn.complete(waveforms=mixed).matrix, drawn.complete().matrix) < 5e-3


@pytest.mark.skipif(not RENEW.exists(), reason="the measured RENEW capture is not at hand")
def test_on_a_measured_capture_auto_predicts_hidden_entries_better_than_nuclear():
    data = loadmat(RENEW)["rx_vec_iris"]
    mask = np.random.default_rng(0).random(data.shape) >= 0.3
    auto, nuclear = (
        relative_error(solver.complete(data, mask, method=method).matrix[~mask], data[~mask])
        for method in ("auto", "nuclear")
    )
    assert auto < nuclear
