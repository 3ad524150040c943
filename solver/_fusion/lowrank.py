"""The interference-aware fit: a low-rank matrix by generalised least squares."""

import numpy as np

from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import adjoint, energy


def fit_low_rank(
    samples: Array, mask: Mask, noise_cov: Array | None, basis: Array | None, rank: int | None
) -> tuple[Array, int]:
    """Return the fit and its rank. The fit's rows lie in the span of ``basis``."""
    rows, columns = samples.shape
    pairs = mask.T[:, :, None] & mask.T[:, None, :]
    floor = 1e-10 * energy(samples) / mask.sum() * np.eye(rows)
    cov = np.eye(rows) if noise_cov is None else noise_cov
    weights = np.linalg.inv(cov * pairs + floor + np.eye(rows) * ~pairs) * pairs
    Q = np.eye(columns) if basis is None else basis
    width = len(Q)

    def weigh(matrix: Array) -> Array:
        weighed: Array = (weights @ matrix.T[:, :, None])[:, :, 0].T
        return weighed

    def solve(system: Array, target: Array) -> Array:
        system = system.reshape(target.size, target.size)
        ridge = 1e-9 * np.trace(system).real / target.size * np.eye(target.size)
        return np.linalg.solve(system + ridge, target.ravel()).reshape(target.shape)

    target = weigh(samples)
    fit, A = np.zeros_like(samples), np.zeros((rows, 0))
    cost = np.vdot(samples, target).real
    for trial_rank in range(1, (min(rows, width) if rank is None else rank) + 1):
        freedom = mask.sum() - trial_rank * (rows + width - trial_rank)
        if rank is None and trial_rank > 1 and freedom < 0.2 * mask.sum():
            return fit, trial_rank - 1
        direction = np.linalg.svd(weigh(samples - fit) @ adjoint(Q), full_matrices=False)[0]
        A = np.hstack([A, direction[:, :1]])
        for _ in range(15):
            A = np.linalg.qr(A)[0]
            grams = adjoint(A) @ weights @ A
            system = np.tensordot(grams, Q.T.conj()[:, :, None] * Q.T[:, None, :], (0, 0))
            B = solve(system.transpose(0, 2, 1, 3), adjoint(A) @ target @ adjoint(Q)) @ Q
            system = np.tensordot(weights, B.T.conj()[:, :, None] * B.T[:, None, :], (0, 0))
            A = solve(system.transpose(0, 2, 1, 3), target @ adjoint(B))
        trial = A @ B
        trial_cost = np.vdot(samples - trial, weigh(samples - trial)).real
        level = trial_cost / max(freedom, 1) if noise_cov is None else 1.0
        if rank is None and cost - trial_cost < 3 * (rows + width) * level:
            return fit, trial_rank - 1
        fit, cost = trial, trial_cost
    return fit, A.shape[1]
