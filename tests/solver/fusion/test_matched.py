import numpy as np
import pytest
from scipy import stats

import solver
from solver._fusion.matched import MatchedFilter, threshold

NONE = np.empty(0)


def scene(rx, tx, rng):
    """A filter, and a source of noise in which a link of rank one is 20 dB the louder."""
    mask, link = solver.random_mask(rx, 16, 0.6, rng), 10 * np.exp(6.3j * rng.random(rx))
    noise_cov = np.tile(np.eye(rx) + np.outer(link, link.conj()), (16, 1, 1))
    gains = np.exp(6.3j * rng.random(rx))
    matched = MatchedFilter(mask, noise_cov, gains, solver.random_waveforms(tx, 16, rng))

    def noise():
        white = rng.normal(size=(rx, 32)).view(complex) / np.sqrt(2)
        return np.linalg.cholesky(noise_cov[0]) @ white * mask

    return matched, noise


def echo(matched, sine, snr):
    (signature,) = matched.signatures(np.array([sine]))
    size = np.sqrt(snr / np.vdot(signature, matched.weighted(signature[None])[0]).real)
    return size * signature, size


@pytest.mark.parametrize(("rx", "tx", "beside"), [(2, 2, False), (6, 3, False), (6, 3, True)])
def test_noise_makes_as_many_targets_as_asked_for_also_beside_a_strong_one(rx, tx, beside):
    matched, noise = scene(rx, tx, np.random.default_rng(0))
    strong, known = (echo(matched, 0.3, 1e5)[0], np.array([0.301])) if beside else (0, NONE)
    counts = [len(matched.search(strong + noise(), known, 0.1)[0]) for _ in range(400)]
    assert np.mean(counts) == pytest.approx(0.1, abs=0.045)


def test_a_weak_echo_is_found_as_often_as_theory_says_with_its_sine_and_size():
    matched, noise = scene(6, 3, np.random.default_rng(1))
    weak, size = echo(matched, -0.4, 12)
    found = [matched.search(weak + noise(), NONE, 1e-3) for _ in range(200)]
    expected = stats.ncx2.sf(2 * threshold(6, 3, 1e-3), 2, 2 * 12)
    assert np.mean([len(sines) for sines, _ in found]) == pytest.approx(expected, abs=0.12)
    sines, reflections = matched.search(10 * weak + noise(), NONE, 1e-3)
    assert sines == pytest.approx([-0.4], abs=0.02)
    assert np.abs(reflections) == pytest.approx([10 * size], rel=0.1)


def test_clutter_that_fits_no_target_makes_none():
    rng = np.random.default_rng(2)
    matched, noise = scene(6, 3, rng)
    clutter = np.exp(6.3j * rng.random((6, 1))) * echo(matched, 0.0, 1e4)[0]
    assert not len(matched.search(clutter + noise(), NONE, 1e-3)[0])


def test_one_antenna_has_the_threshold_of_one_look():
    assert np.exp(-threshold(1, 1, 0.01)) == pytest.approx(0.01)
