import numpy as np
import pytest
import scipy.linalg

from hil._dsp import sequences
from hil._dsp.estimation import Estimates
from hil._dsp.measures import measure_eip, measure_rate
from sim_backend._draws import gaussian

MASK = np.random.default_rng(0).random((4, 16)) < 0.5


def eip_of(rng, power, repeats):
    echo = gaussian(rng, MASK.shape, 100.0)
    burst = (
        echo + gaussian(rng, (32, 1, *MASK.shape), power) + 1e3 * ~MASK * rng.random((32, 1, 1, 1))
    )
    burst = burst + gaussian(rng, (32, repeats, *MASK.shape))
    return measure_eip(burst, echo + gaussian(rng, (256, *MASK.shape)), 1.0 * MASK)


@pytest.mark.parametrize("repeats", [1, 8])
def test_eip_is_unbiased_under_echo_and_noise_and_counts_kept_entries_only(repeats):
    rng = np.random.default_rng(1)
    mean = np.mean([eip_of(rng, 0.5, repeats).eip for _ in range(40)])
    assert mean == pytest.approx(0.5 * MASK.sum(), rel=0.04)


@pytest.mark.parametrize("repeats", [1, 4, 16])
def test_interference_that_differs_between_repeats_is_not_averaged_away(repeats):
    rng = np.random.default_rng(6)
    burst = gaussian(rng, (64, 1, *MASK.shape), 0.3) + gaussian(
        rng, (64, repeats, *MASK.shape), 1.7
    )
    found = measure_eip(burst, gaussian(rng, (2048, *MASK.shape)), 1.0 * MASK)
    assert found.eip == pytest.approx(MASK.sum(), rel=0.1)


def test_the_floor_is_two_standard_deviations_of_noise_alone():
    rng = np.random.default_rng(2)
    found = [eip_of(rng, 0.0, 4) for _ in range(300)]
    theory = 2 * np.sqrt(MASK.sum()) / 4 * np.sqrt(1 / 31 + 1 / 256)
    assert np.mean([each.floor for each in found]) == pytest.approx(theory, rel=0.03)
    assert 0.003 < np.mean([each.eip > each.floor for each in found]) < 0.06


def link(rng, true_error=0.0, extra_noise=0.0):
    H, G1, radar = gaussian(rng, (3, 2)), gaussian(rng, (3, 2)), gaussian(rng, (2, 8), 100.0)
    root = gaussian(rng, (8, 2, 2), 0.1)
    covariances = root @ root.conj().mT
    sent = sequences.precoded(covariances, 0, 3000)
    received = (H + gaussian(rng, H.shape, true_error)) @ sent
    received += 1j * G1 @ radar * rng.normal(0, 0.03, (3000, 1, 8))
    received += gaussian(rng, received.shape, 0.01 + extra_noise)
    errors = dict.fromkeys(("h_error_var", "g1_error_var", "g2_error_var"), 0.0)
    known = Estimates(
        H=H, G1=G1, G2=G1, noise_var=0.01, radar_noise_var=1, jitter_var=9e-4, **errors
    )

    def capacity(noise_var):
        total = 0
        for leak, covariance in zip((G1 @ radar).T, covariances, strict=True):
            noise = 9e-4 * np.outer(leak, leak.conj()) + noise_var * np.eye(3)
            gain = np.linalg.solve(noise, H @ covariance @ H.conj().T)
            total += np.log2(np.linalg.det(np.eye(3) + gain).real) / 8
        return total

    return measure_rate(received, sent, covariances, radar, known), capacity


def test_the_measured_rate_is_the_capacity_when_the_estimates_are_right():
    rate, capacity = link(np.random.default_rng(3))
    assert rate == pytest.approx(capacity(0.01), abs=0.06)


def test_the_measured_rate_falls_with_what_the_receiver_does_not_know():
    rate, capacity = link(np.random.default_rng(3), extra_noise=0.05)
    assert 0.8 * capacity(0.06) < rate < capacity(0.06) + 0.05
    rate, capacity = link(np.random.default_rng(3), true_error=0.3)
    assert rate < 0.6 * capacity(0.01)


@pytest.mark.parametrize("span", [8, 3])
def test_symbols_drawn_together_have_their_covariance_and_the_rate_of_the_whole_block(span):
    rng, symbols = np.random.default_rng(7), 8
    factors = gaussian(rng, (-(-symbols // span), 2 * span, 2 * span), 0.02)
    factors[-1, 2 * (symbols - (len(factors) - 1) * span) :] = 0
    roots = np.array([scipy.linalg.polar(factor, "left")[1] for factor in factors])
    R = scipy.linalg.block_diag(*(roots @ roots))[: 2 * symbols, : 2 * symbols]
    covariances = np.array([R[k : k + 2, k : k + 2] for k in range(0, 2 * symbols, 2)])
    sent = sequences.precoded(covariances, 0, 4000, roots)
    stacked = sent.mT.reshape(4000, -1)
    np.testing.assert_allclose(stacked.T @ stacked.conj() / 4000, R, atol=0.07 * np.abs(R).max())

    H = gaussian(rng, (3, 2))
    errors = dict.fromkeys(("h_error_var", "g1_error_var", "g2_error_var", "jitter_var"), 0.0)
    known = Estimates(H=H, G1=H, G2=H, noise_var=0.01, radar_noise_var=1, **errors)
    received = H @ sent + gaussian(rng, (4000, 3, symbols), 0.01)
    whole = np.kron(np.eye(symbols), H)
    nats = np.linalg.slogdet(np.eye(3 * symbols) + whole @ R @ whole.conj().T / 0.01)[1]
    rate = measure_rate(received, sent, covariances, np.zeros((2, symbols)), known, roots)
    assert rate == pytest.approx(nats / np.log(2) / symbols, abs=0.05)
