"""The paper's equations written out symbol by symbol, sharing no code with the solver."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest


def ratio(problem):
    return Fraction(problem.rate_ratio).limit_denominator(1000)


def comm_symbols(problem):
    return math.ceil(problem.S.shape[1] * ratio(problem))


def whitened_channels(problem):
    channels = []
    for symbol in range(comm_symbols(problem)):
        leak = problem.G1 @ problem.S[:, math.floor(symbol / ratio(problem))]
        basis, values, _ = np.linalg.svd(leak[:, None])
        powers = np.full(len(leak), problem.noise_var)
        powers[0] += problem.radar_power * problem.jitter_var * values[0] ** 2
        channels.append(basis.conj().T @ problem.H / np.sqrt(powers)[:, None])
    return channels


def capacity(problem, covariances):
    rates = [
        np.linalg.slogdet(np.eye(len(A)) + A @ R @ A.conj().T)[1]
        for A, R in zip(whitened_channels(problem), covariances, strict=True)
    ]
    return np.mean(rates) / np.log(2)


def objective_weights(problem, method, mask=None):
    """W_l such that the method minimises sum_l tr(W_l R_xl)."""
    radar_rx, comm_tx = problem.G2.shape
    count = comm_symbols(problem)
    if method == "selfish":
        return [np.eye(comm_tx)] * count
    mask = problem.mask if mask is None else mask
    deltas = np.zeros((count, radar_rx))
    for sample, s in enumerate(problem.S.T):
        if method == "partial":
            delta = np.vdot(s, s).real
        elif problem.scheme == 1:
            delta = mask[:, sample]
        else:
            delta = [np.vdot(s[row], s[row]).real for row in mask]
        deltas[math.floor(sample * ratio(problem))] += delta
    if method == "noncooperative":
        deltas[:] = 1
    G2, error = problem.G2, problem.g2_error_var * np.eye(comm_tx)
    return [G2.conj().T @ np.diag(delta) @ G2 + delta.sum() * error for delta in deltas]


def objective(problem, method, covariances, mask=None):
    weights = objective_weights(problem, method, mask)
    return sum(np.trace(W @ R).real for W, R in zip(weights, covariances, strict=True))


def symbol_powers(design):
    return np.trace(design.covariances, axis1=1, axis2=2).real


def assert_valid(problem, design):
    """The design meets its constraints to 1e-8, and says truly what it achieves."""
    R, powers = design.covariances, symbol_powers(design)
    assert R.shape == (comm_symbols(problem), problem.H.shape[1], problem.H.shape[1])
    assert abs(R - R.conj().swapaxes(1, 2)).max() <= 1e-14 * powers.max()
    assert np.linalg.eigvalsh(R).min() >= -1e-14 * powers.max()
    assert powers.sum() <= problem.power_budget * (1 + 1e-8)
    assert powers.max() <= (problem.symbol_power or np.inf) * (1 + 1e-8)
    assert capacity(problem, R) == pytest.approx(problem.capacity, rel=1e-8, abs=1e-12)
    assert design.capacity == pytest.approx(problem.capacity, rel=1e-8, abs=1e-12)
    assert design.power == pytest.approx(powers.sum(), rel=1e-9, abs=0)
    rounding = 1e-14 * design.power * np.linalg.norm(problem.G2) ** 2
    eip = objective(problem, "cooperative", R, design.mask)
    assert design.eip == pytest.approx(eip, rel=1e-9, abs=rounding)


def cvxpy_optimum(problem, method, *, silent=False, allowed=None, within=None):
    """The optimum by an interior-point method. `silent` also demands zero EIP.

    With `allowed`, it is the least power that keeps the method's objective to that. With
    `within`, it is the most capacity that does.
    """
    import cvxpy as cp

    def real(matrix):
        return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    channels = whitened_channels(problem)
    weights = objective_weights(problem, method)
    if silent:
        from scipy.linalg import null_space

        bases = [null_space(W, rcond=1e-12) for W in objective_weights(problem, "cooperative")]
        channels = [A @ N for A, N in zip(channels, bases, strict=True)]
        weights = [N.conj().T @ W @ N for W, N in zip(weights, bases, strict=True)]

    # The variables are covariances of the stacked real and imaginary parts, circular at the
    # optimum by symmetry. Units of the noise keep the program well scaled.
    unit = 1 / np.mean([np.mean(abs(A) ** 2) for A in channels])
    nats, cost, powers, constraints = 0, 0, [], []
    for A, W in zip(channels, weights, strict=True):
        R = cp.Variable((2 * len(W), 2 * len(W)), PSD=True)
        nats += cp.log_det(np.eye(2 * len(A)) + 2 * unit * real(A) @ R @ real(A).T) / 2
        cost += cp.sum(cp.multiply(real(W), R))
        powers.append(cp.trace(R))
    per_bit = len(channels) * np.log(2)
    constraints.append(cost * unit / within <= 1 if within else nats >= problem.capacity * per_bit)
    constraints.append(sum(powers) <= problem.power_budget / unit)
    if problem.symbol_power is not None:
        constraints += [power <= problem.symbol_power / unit for power in powers]
    if allowed is not None:
        constraints.append(cost * unit / allowed <= 1)
        cost = sum(powers)
    program = cp.Problem(cp.Maximize(nats) if within else cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        # The tolerances are tighter than Clarabel always reaches. The comparison is the check.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
        value = program.solve("CLARABEL", static_regularization_constant=1e-11, **tolerances)
    return value / per_bit if within else unit * value
