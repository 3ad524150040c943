"""A mask that cannot determine the matrix is reported, with the rows and columns at fault."""

import numpy as np
import pytest

import solver
from tests.solver.fusion.fusion_scenes import gaussian, relative_error

both_methods = pytest.mark.parametrize("method", ["auto", "nuclear"])


def echo(rank=1):
    rng = np.random.default_rng(0)
    S = solver.random_waveforms(4, 16, rng)
    return gaussian(rng, 10, rank) @ gaussian(rng, rank, 4) @ S, S


def faults(done):
    return done.undetermined_rows, done.undetermined_columns


def two_parts():
    mask = np.zeros((10, 16), bool)
    mask[:7, :12] = mask[7:, 12:] = True
    return mask


@both_methods
def test_a_sound_mask_draws_no_warning(method):
    mask = solver.random_mask(10, 16, 0.6, np.random.default_rng(0))
    done = solver.complete(echo()[0], mask, method=method)
    assert (done.warnings, *faults(done)) == ((), (), ())


@both_methods
def test_empty_rows_and_columns_are_named_and_the_rest_is_still_fitted(method):
    truth, mask = echo()[0], np.ones((10, 16), bool)
    mask[3] = mask[:, [5, 9]] = False
    done = solver.complete(truth, mask, method=method)
    assert faults(done) == ((3,), (5, 9))
    assert "row 3" in done.warnings[0]
    assert "columns 5, 9" in done.warnings[1]
    np.testing.assert_allclose(done.matrix, truth * mask, atol=1e-6)


@both_methods
def test_the_smaller_part_of_a_disconnected_mask_is_named(method):
    done = solver.complete(echo()[0], two_parts(), method=method)
    assert faults(done) == ((7, 8, 9), (12, 13, 14, 15))
    assert "disconnected" in done.warnings[0]


def test_a_row_with_fewer_samples_than_the_rank_is_named():
    mask = np.ones((10, 16), bool)
    mask[4, 2:] = False
    done = solver.complete(echo(rank=3)[0], mask)
    assert (done.rank, *faults(done)) == (3, (4,), ())
    assert "fewer than 3 samples in row 4" in done.warnings[0]


def test_fewer_samples_than_unknowns_are_reported_though_every_line_has_enough():
    mask = np.eye(10) + np.roll(np.eye(10), 1, axis=1)
    done = solver.complete(echo(rank=2)[0][:, :10], mask, rank=2)
    assert "20 samples, fewer than the 36 unknowns" in done.warnings[0]
    assert done.undetermined_rows == tuple(range(10))


@pytest.mark.parametrize("mask", [two_parts(), np.tile(np.arange(16) % 2, (10, 1))])
def test_the_waveforms_fill_empty_columns_and_join_the_parts_of_a_mask(mask):
    truth, S = echo()
    done = solver.complete(truth, mask, waveforms=S)
    assert (done.warnings, *faults(done)) == ((), (), ())
    assert relative_error(done.matrix, truth) < 1e-4


def test_the_waveforms_cannot_fill_an_empty_row():
    truth, S = echo()
    mask = np.ones((10, 16), bool)
    mask[0] = False
    assert faults(solver.complete(truth, mask, waveforms=S)) == ((0,), ())


def test_the_waveforms_cannot_fill_columns_from_fewer_than_they_have_rows():
    truth, S = echo()
    mask = np.tile(np.arange(16) < 3, (10, 1))
    assert faults(solver.complete(truth, mask, waveforms=S)) == ((), tuple(range(3, 16)))


def test_waveforms_that_take_turns_do_not_join_parts_that_follow_those_turns():
    S = np.array([np.arange(16) < 12, np.arange(16) >= 12], float)
    done = solver.complete(np.ones((10, 2)) @ S, two_parts(), waveforms=S)
    assert faults(done) == ((7, 8, 9), (12, 13, 14, 15))


@both_methods
def test_an_empty_mask_gives_zeros_and_blames_everything(method):
    done = solver.complete(np.full((2, 3), np.nan), np.zeros((2, 3)), method=method)
    assert (done.rank, *faults(done)) == (0, (0, 1), (0, 1, 2))
    assert not done.matrix.any()
