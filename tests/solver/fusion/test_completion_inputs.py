"""Bad input is refused by name, and odd input is survived."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solver
from tests.solver.fusion.fusion_scenes import PAPER_A, gaussian, scene, white

GOOD = {"samples": np.ones((3, 4)), "mask": np.ones((3, 4))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": np.ones(4)}, r"samples .*\(rows, columns\)"),
        ({"samples": np.ones((0, 4))}, r"samples .*\(rows, columns\)"),
        ({"samples": [[1, 2], [3]]}, "samples .*ragged"),
        ({"samples": np.full((3, 4), "a")}, "samples must hold numbers"),
        ({"samples": np.full((3, 4), np.nan)}, "samples inside the mask must be finite"),
        ({"mask": np.ones((4, 3))}, r"mask .*\(3, 4\)"),
        ({"mask": np.full((3, 4), 0.5)}, "mask must hold only 0 and 1"),
        ({"mask": np.full((3, 4), np.nan)}, "mask must hold only 0 and 1"),
        ({"noise_cov": np.eye(3)}, r"noise_cov .*\(4, 3, 3\)"),
        ({"noise_cov": white(3, 4, np.nan)}, "noise_cov must be finite"),
        ({"noise_cov": white(3, 4, -1)}, "noise_cov must be positive semidefinite"),
        ({"noise_cov": 2 - white(3, 4, 1)}, "noise_cov must be positive semidefinite"),
        ({"noise_cov": np.triu(np.ones((4, 3, 3)))}, "noise_cov must be Hermitian"),
        ({"waveforms": np.ones((4, 2))}, r"waveforms .*\(transmit antennas, 4\)"),
        ({"waveforms": np.full((2, 4), np.inf)}, "waveforms must be finite"),
        ({"waveforms": np.zeros((2, 4))}, "waveforms must not be all zero"),
        ({"rank": 4}, "rank .* 0 to 3"),
        ({"rank": 3, "waveforms": np.eye(2, 4)}, "rank .* 0 to 2"),
        ({"rank": -1}, "rank"),
        ({"rank": 1.5}, "rank"),
        ({"method": "svt"}, "method .*'auto', 'nuclear'"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        solver.complete(**(GOOD | changes))


@pytest.mark.parametrize("method", ["auto", "nuclear"])
def test_values_outside_the_mask_are_ignored_and_the_arguments_are_left_alone(method):
    drawn = scene(0, **PAPER_A)
    arguments = [np.where(drawn.mask, drawn.samples, np.inf), drawn.mask, drawn.noise_cov.copy()]
    for array in arguments:
        array.setflags(write=False)
    done = solver.complete(*arguments, drawn.waveforms, method=method)
    np.testing.assert_array_equal(done.matrix, drawn.complete(method=method).matrix)


def test_arrays_as_a_mat_file_stores_them_are_accepted():
    drawn = scene(0, **PAPER_A)
    arrays = drawn.samples, drawn.mask, drawn.noise_cov, drawn.waveforms
    stored = [np.asfortranarray(a, np.complex64 if np.iscomplexobj(a) else "u1") for a in arrays]
    done = solver.complete(*stored, rank=np.array([[1.0]]))
    np.testing.assert_allclose(done.matrix, drawn.complete().matrix, atol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    seed=st.integers(0, 2**16),
    rows=st.sampled_from([1, 2, 3, 8]),
    columns=st.sampled_from([1, 2, 4, 32]),
    sampling=st.sampled_from([0.2, 0.5, 1.0]),
    noise_var=st.sampled_from([0.0, 1e-3, 1.0]),
    interference=st.sampled_from([0.0, 1.0, 1e4]),
    with_waveforms=st.booleans(),
    method=st.sampled_from(["auto", "nuclear"]),
)
def test_no_size_mask_or_noise_makes_the_fit_blow_up(
    seed, rows, columns, sampling, noise_var, interference, with_waveforms, method
):
    rng = np.random.default_rng(seed)
    S = solver.random_waveforms(min(2, columns), columns, rng)
    truth = gaussian(rng, rows, len(S)) @ S
    G2 = gaussian(rng, rows, 1, var=interference)
    samples = truth + G2 @ gaussian(rng, 1, columns) + gaussian(rng, rows, columns, var=noise_var)
    cov = G2 @ G2.conj().T + white(rows, columns, noise_var)
    mask = rng.random(truth.shape) < sampling
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        done = solver.complete(samples, mask, cov, S if with_waveforms else None, method=method)
    assert np.linalg.norm(done.matrix) <= 3 * max(np.linalg.norm(samples), np.linalg.norm(truth))
    assert done.rank == np.linalg.matrix_rank(done.matrix)
