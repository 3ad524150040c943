"""The block as one vector, written out output by output, sharing no code with the solver."""

import math
import warnings

import numpy as np
import pytest
from scipy.linalg import block_diag

from tests.solver.design import design_reference as reference

GUARD = 4


def pulse(times):
    """The raised cosine of roll-off 0.35, as the textbooks write it."""
    return np.sinc(times) * np.cos(0.35 * np.pi * times) / (1 - (0.7 * times) ** 2)


def forms(problem):
    """(cases, columns, comm symbols): the maps from a block to the columns, whose powers add."""
    symbols, window = reference.comm_symbols(problem), problem.timing_window
    seen = [math.floor(i * reference.ratio(problem)) for i in range(problem.S.shape[1])]
    lags = np.subtract.outer(seen, np.arange(symbols))
    maps = np.array([lags == 0])
    if window:
        errors, shares = np.polynomial.legendre.leggauss(40)
        maps = np.array(
            [
                np.sqrt(share / 2) * pulse(lags - block * (symbols + GUARD) - window * error)
                for error, share in zip(errors, shares, strict=True)
                for block in range(-4, 5)
            ]
        )
    return maps * 1.0 if problem.scheme == 1 else problem.S.conj() @ maps


def weights(problem, mask=None):
    """W, such that the EIP is tr(W R)."""
    maps = forms(problem)
    total = np.zeros((maps.shape[2] * problem.H.shape[1],) * 2)
    error = problem.g2_error_var * np.eye(problem.H.shape[1])
    for row, column in np.argwhere(problem.mask if mask is None else mask):
        f, g = maps[:, column], problem.G2[row]
        total = total + np.kron(f.conj().T @ f, np.outer(g.conj(), g) + error)
    return total


def channel(problem):
    return block_diag(*reference.whitened_channels(problem))


def covariance(design):
    if design.precoder is None:
        return block_diag(*design.covariances)
    F = design.precoder.reshape(-1, design.precoder.shape[2])
    return F @ F.conj().T


def capacity(problem, R):
    A = channel(problem)
    nats = np.linalg.slogdet(np.eye(len(A)) + A @ R @ A.conj().T)[1]
    return nats / np.log(2) / reference.comm_symbols(problem)


def assert_valid(problem, design):
    """The design meets its constraints to 1e-8, and says truly what it achieves."""
    R, W, powers = covariance(design), weights(problem), reference.symbol_powers(design)
    symbols, antennas = len(powers), problem.H.shape[1]
    diagonal = np.einsum("lilj->lij", R.reshape(symbols, antennas, symbols, antennas))
    assert abs(design.covariances - diagonal).max() <= 1e-12 * powers.max()
    assert powers.sum() <= problem.power_budget * (1 + 1e-8)
    assert powers.max() <= (problem.symbol_power or np.inf) * (1 + 1e-8)
    assert capacity(problem, R) == pytest.approx(problem.capacity, rel=1e-8)
    assert design.capacity == pytest.approx(problem.capacity, rel=1e-8)
    assert design.power == pytest.approx(powers.sum(), rel=1e-9)
    # The solver cuts off the pulse's tails, and this file does not.
    relative, rounding = (3e-5, 1e-8) if problem.timing_window else (1e-9, 1e-13)
    rounding *= design.power * abs(W).max()
    assert design.eip == pytest.approx(np.vdot(W, R).real, rel=relative, abs=rounding)


def cvxpy_optimum(problem, *, silent=False):
    """The least EIP by an interior-point method or, if `silent`, the least power with none.

    With an `eip_target` it is the least power that meets that, and with an `eip_limit` the most
    capacity that keeps that.
    """
    import cvxpy as cp
    from scipy.linalg import null_space

    def real(matrix):
        return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    A, W, symbols = channel(problem), weights(problem), reference.comm_symbols(problem)
    basis = null_space(W, rcond=1e-12) if silent else np.eye(len(W))
    unit = len(A) / np.sum(abs(A) ** 2)
    R = cp.Variable((2 * basis.shape[1],) * 2, PSD=True)

    def trace(matrix):
        return cp.sum(cp.multiply(real(basis.conj().T @ matrix @ basis), R))

    seen = real(A @ basis)
    nats = cp.log_det(np.eye(len(seen)) + 2 * unit * seen @ R @ seen.T) / 2
    per_bit, limit = symbols * np.log(2), problem.eip_limit
    constraints = [
        trace(W) * unit / limit <= 1 if limit else nats >= problem.capacity * per_bit,
        cp.trace(R) <= problem.power_budget / unit,
    ]
    if problem.symbol_power is not None:
        picks = np.eye(symbols).repeat(problem.H.shape[1], axis=1)
        constraints += [trace(np.diag(pick)) <= problem.symbol_power / unit for pick in picks]
    if problem.eip_target:
        constraints.append(trace(W) * unit / problem.eip_target <= 1)
    cost = cp.trace(R) if silent or problem.eip_target else trace(W)
    program = cp.Problem(cp.Maximize(nats) if limit else cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
        value = program.solve("CLARABEL", static_regularization_constant=1e-11, **tolerances)
    return value / per_bit if limit else unit * value
