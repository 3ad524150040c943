"""Unequal symbol rates behind real filters, against waveforms made sample by sample."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import solver
from solver._design import block_roots, column_covariances
from solver._design.pulses import cross_pulse, raised_cosine
from tests.solver.design.design_cases import PAPER_A, draw, gaussian

POINTS = 12  # in a radar symbol


def root_raised_cosine(t):
    """Of unit energy and roll-off 0.35, as the textbooks write it."""
    t = t + 1e-7
    top = np.sin(np.pi * t * 0.65) + 1.4 * t * np.cos(np.pi * t * 1.35)
    return top / (np.pi * t * (1 - (1.4 * t) ** 2))


def on_the_air(problem, design, blocks, delay=0.0):
    """The mean power in each entry of the radar's matrix, and in the waveform."""
    rng, ratio, samples = np.random.default_rng(0), problem.rate_ratio, problem.S.shape[1]
    symbols, antennas, _ = design.covariances.shape
    root = block_diag(*block_roots(design))[: symbols * antennas]
    sent = (gaussian(rng, blocks, root.shape[1]) @ root.T).reshape(blocks, symbols, antennas)
    train = np.zeros((antennas, blocks, (samples + 4) * POINTS), complex)
    train[:, :, np.arange(symbols) * round(POINTS / ratio)] = sent.transpose(2, 0, 1)
    train = train.reshape(antennas, -1)
    times = np.fft.fftfreq(train.shape[1], POINTS / train.shape[1])
    spectrum = np.fft.fft(train) * np.fft.fft(root_raised_cosine(ratio * times - delay))
    filtered = np.fft.ifft(spectrum * np.fft.fft(root_raised_cosine(times)) / POINTS)
    heard = (problem.G2 @ filtered[:, ::POINTS]).reshape(-1, blocks, samples + 4)[:, :, :samples]
    heard = heard if problem.scheme == 1 else heard @ problem.S.conj().T
    return np.mean(abs(heard) ** 2, axis=1), np.sum(abs(spectrum) ** 2) / train.shape[1] ** 2


def predicted(problem, design):
    columns = column_covariances(
        block_roots(design),
        problem.G2,
        problem.S,
        problem.scheme,
        rate_ratio=problem.rate_ratio,
        timing_window=problem.timing_window,
        filtered=True,
    )
    return np.diagonal(columns, axis1=1, axis2=2).real.T


def test_at_equal_rates_the_cross_pulse_is_the_raised_cosine():
    times = np.linspace(-9, 9, 181)
    assert cross_pulse(times, 1) == pytest.approx(raised_cosine(times), abs=1e-14)


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("ratio", [0.5, 1.5, 2])
def test_every_entry_is_predicted_for_any_design(ratio, scheme):
    problem = draw(1, symbols=8, scheme=scheme, rate_ratio=ratio, g2_error_var=1e-3, capacity=3)
    white = solver.solve(problem, "selfish")
    tails = 1e-6 * predicted(problem, white).max()  # The solver cuts them off.
    for design in (
        solver.solve(problem, "cooperative"),
        solver.solve(replace(problem, real_filters=True), "space-time"),
    ):
        measured, _ = on_the_air(problem, design, 1024)
        assert measured == pytest.approx(predicted(problem, design), rel=0.15, abs=tails)
    assert on_the_air(problem, white, 1024)[1] == pytest.approx(white.power / 12 / ratio, rel=0.05)


def test_the_window_is_the_mean_over_delays_in_comm_symbols():
    problem = draw(1, symbols=8, rate_ratio=2, timing_window=0.3, capacity=3)
    design = solver.solve(replace(problem, timing_window=0, real_filters=True), "space-time")
    delays, shares = np.polynomial.legendre.leggauss(4)
    heard = [on_the_air(problem, design, 512, 0.3 * d)[0][problem.mask].sum() for d in delays]
    assert shares @ heard / 2 == pytest.approx(
        predicted(problem, design)[problem.mask].sum(), rel=0.1
    )


def test_only_weights_that_know_the_filters_null_a_link_twice_as_fast():
    problem = draw(0, PAPER_A, rate_ratio=2, timing_window=0.01)
    papers = solver.solve(replace(problem, timing_window=0), "cooperative")
    ours = solver.solve(replace(problem, incoherent_share=1e-3, real_filters=True), "space-time")
    selfish, formula, filters = (
        on_the_air(problem, design, 32, 0.01)[0][problem.mask].sum()
        for design in (solver.solve(problem, "selfish"), papers, ours)
    )
    assert papers.eip < 1e-12 * selfish
    assert formula > 0.2 * selfish
    assert max(filters, ours.eip) < 1e-3 * selfish
    assert ours.capacity == pytest.approx(12)
    assert ours.duality_gap < 1e-5 * ours.eip
