"""The number of targets, their angles and their reflections, and the angle spectrum."""

import numpy as np
import pytest

import solver
from tests.solver.fusion.fusion_scenes import PAPER_A, gaussian, response, scene


@pytest.mark.parametrize(
    ("rx", "tx", "angles"),
    [
        (2, 2, [-41.3]),
        (1, 2, [12.0]),
        (8, 1, [-20.0, 35.0]),
        (8, 4, [-88.5]),
        (8, 4, [-50.2, -3.3, 21.7, 60.1]),
        (32, 16, [30.0, 30.6]),
        (32, 16, np.linspace(-56.7, 61.2, 10)),
    ],
)
def test_noiseless_targets_are_found_exactly_off_any_grid(rx, tx, angles):
    reflections = gaussian(np.random.default_rng(0), len(angles))
    found = solver.find_targets(response(rx, tx, angles, reflections))
    np.testing.assert_allclose(found.angles_deg, angles, atol=1e-5)
    np.testing.assert_allclose(found.reflections, reflections, atol=1e-5)
    assert found.residual < 1e-12


def test_the_angle_error_meets_the_cramer_rao_bound():
    rng = np.random.default_rng(0)
    D, noise_var = response(8, 4, [30.0], 1.0), 0.05
    noisy = (D + gaussian(rng, 8, 4, var=noise_var) for _ in range(200))
    angles = np.array([solver.find_targets(one, count=1).angles_deg[0] for one in noisy])
    positions = np.add.outer(np.arange(8), np.arange(4))
    information = 2 / noise_var * (np.pi * np.cos(np.radians(30))) ** 2 * 32 * positions.var()
    assert np.mean(np.radians(angles - 30) ** 2) == pytest.approx(1 / information, rel=0.25)


@pytest.mark.parametrize("symbols", [3, 16])
def test_waveforms_need_not_be_orthogonal_or_of_full_rank(symbols):
    S = gaussian(np.random.default_rng(0), 4, symbols)
    found = solver.find_targets(response(8, 4, [-10, 25], [1j, 0.5]) @ S, waveforms=S)
    np.testing.assert_allclose(found.angles_deg, [-10, 25], atol=1e-5)
    np.testing.assert_allclose(found.reflections, [1j, 0.5], atol=1e-5)


def test_a_target_forty_decibels_below_another_is_found():
    noise = gaussian(np.random.default_rng(0), 32, 16, var=1e-4)
    found = solver.find_targets(response(32, 16, [-10, 30], [0.01, 1]) + noise)
    np.testing.assert_allclose(found.angles_deg, [-10, 30], atol=0.2)


@pytest.mark.parametrize("shape", [(2, 2), (8, 4), (32, 16)])
@pytest.mark.parametrize("noise_var", [None, 1.0])
def test_noise_alone_holds_no_target(shape, noise_var):
    rng = np.random.default_rng(0)
    for _ in range(30):
        found = solver.find_targets(gaussian(rng, *shape), noise_var=noise_var)
        assert (len(found.angles_deg), found.residual) == (0, 1.0)


@pytest.mark.parametrize("matrix", [np.zeros((8, 4)), np.ones((1, 1))])
@pytest.mark.parametrize("count", [None, 1])
def test_a_zero_matrix_or_a_single_antenna_pair_gives_no_target(matrix, count):
    found = solver.find_targets(matrix, count=count)
    assert found.angles_deg.shape == found.reflections.shape == (0,)


def test_the_noise_variance_sets_the_threshold_in_the_units_of_the_response():
    S = 100 * np.eye(2)
    matrix = (response(2, 2, [20], 1) + gaussian(np.random.default_rng(0), 2, 2, var=0.1)) @ S
    found = (solver.find_targets(matrix, waveforms=S, noise_var=v) for v in (0.1, 1.0))
    assert [len(one.angles_deg) for one in found] == [1, 0]


def test_the_residual_is_the_share_that_the_targets_leave():
    orthogonal = response(8, 8, [0, 30], [2, 1])
    assert solver.find_targets(orthogonal, count=1).residual == pytest.approx(1 / 5, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"targets": 0},
        {},
        {"targets": 3},
        {"targets": 3, "scheme": 2},
        PAPER_A | {"targets": 3, "design": "selfish"},
        {"radar": (2, 2), "comm": (2, 2), "capacity": 4.0},
    ],
    ids=str,
)
def test_a_completed_matrix_gives_the_true_targets_and_no_others(changes):
    for seed in range(5):
        drawn = scene(seed, **changes)
        found = solver.find_targets(drawn.complete().matrix / drawn.gain, waveforms=drawn.waveforms)
        np.testing.assert_allclose(found.angles_deg, drawn.angles_deg, atol=1.0)
        np.testing.assert_allclose(np.abs(found.reflections), np.abs(drawn.reflections), rtol=0.1)


@pytest.mark.parametrize("noise_var", [None, 2e-3])
def test_error_that_shares_the_targets_row_and_column_spaces_is_no_target(noise_var):
    rng = np.random.default_rng(0)
    D = response(32, 16, [30], 1)
    for _ in range(20):
        left, right = D[:, :1], D[:1]
        error = left @ gaussian(rng, 1, 16, var=1e-3) + gaussian(rng, 32, 1, var=1e-3) @ right
        assert len(solver.find_targets(D + error, noise_var=noise_var).angles_deg) == 1


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_targets_do_not_depend_on_the_units(unit):
    found = solver.find_targets(unit * response(8, 4, [-10, 25], [1j, 0.5]))
    np.testing.assert_allclose(found.angles_deg, [-10, 25], atol=1e-5)
    np.testing.assert_allclose(found.reflections / unit, [1j, 0.5], atol=1e-5)


def test_the_spectrum_is_the_two_way_beam_pattern_times_the_reflected_power():
    grid = np.linspace(-90, 90, 37)
    offset = np.pi / 2 * (np.sin(np.radians(grid)) - np.sin(np.radians(31)))
    pattern = np.sin(8 * offset) * np.sin(4 * offset) / (32 * np.sin(offset) ** 2)
    D = response(8, 4, [31], 0.2 + 0.1j)
    S = solver.random_waveforms(4, 32, np.random.default_rng(0))
    for spectrum in solver.angle_spectrum(D, grid), solver.angle_spectrum(D @ S, grid, waveforms=S):
        np.testing.assert_allclose(spectrum, 0.05 * pattern**2, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matrix": np.ones(4)}, r"matrix .*\(receive antennas, transmit antennas\)"),
        ({"matrix": np.full((4, 4), np.nan)}, "matrix must be finite"),
        ({"waveforms": np.ones((2, 5))}, r"waveforms .*\(transmit antennas, 4\)"),
        ({"noise_var": -1.0}, "noise_var"),
        ({"noise_var": np.nan}, "noise_var"),
        ({"count": 4}, "count .* 0 to 3"),
        ({"count": 1.5}, "count"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        solver.find_targets(**({"matrix": np.ones((4, 4))} | changes))


@pytest.mark.parametrize("angles", [[np.nan], [1j], "thirty"])
def test_the_spectrum_refuses_angles_that_are_not_real_numbers(angles):
    with pytest.raises(ValueError, match="angles_deg"):
        solver.angle_spectrum(np.ones((4, 4)), angles)
