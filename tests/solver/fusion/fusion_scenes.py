"""What the fusion center receives in the paper's scenario."""

from dataclasses import dataclass

import numpy as np

import solver

PAPER_A = {"radar": (4, 8), "comm": (8, 4)}


def gaussian(rng, *shape, var=1.0):
    return np.sqrt(var / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def white(rows, columns, var):
    return np.tile(var * np.eye(rows), (columns, 1, 1))


def steering(antennas, angles_deg):
    return np.exp(1j * np.pi * np.outer(np.arange(antennas), np.sin(np.radians(angles_deg))))


def response(rx, tx, angles_deg, reflections):
    return (steering(rx, angles_deg) * reflections) @ steering(tx, angles_deg).T


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@dataclass(frozen=True)
class Scene:
    truth: np.ndarray
    samples: np.ndarray
    mask: np.ndarray
    noise_cov: np.ndarray
    waveforms: np.ndarray | None
    angles_deg: np.ndarray
    reflections: np.ndarray
    gain: float

    def complete(self, **changes):
        known = {"noise_cov": self.noise_cov, "waveforms": self.waveforms}
        return solver.complete(self.samples, self.mask, **(known | changes))

    def error(self, **changes):
        return relative_error(self.complete(**changes).matrix, self.truth)


def scene(
    seed,
    *,
    targets=1,
    radar=(16, 32),
    comm=(4, 4),
    scheme=1,
    design="cooperative",
    sampling=0.5,
    capacity=12.0,
    symbols=32,
    g2_error=0.0,
):
    """Draw one block. Antennas are (tx, rx); `g2_error` is relative to G2's power."""
    rng = np.random.default_rng(seed)
    (tx, rx), (comm_tx, comm_rx) = radar, comm
    S = solver.random_waveforms(tx, symbols, rng)
    mask = solver.random_mask(rx, symbols if scheme == 1 else tx, sampling, rng).astype(bool)
    G2 = gaussian(rng, rx, comm_tx, var=0.1)
    known_G2 = G2 + gaussian(rng, rx, comm_tx, var=0.1 * g2_error)
    radar_power = 1000 * symbols / tx
    problem = solver.Problem(
        H=gaussian(rng, comm_rx, comm_tx),
        G1=gaussian(rng, comm_rx, tx, var=0.1),
        G2=known_G2,
        S=S,
        mask=mask,
        scheme=scheme,
        capacity=capacity,
        power_budget=float(symbols),
        radar_power=radar_power,
        jitter_var=1e-3,
        noise_var=0.01,
    )
    R = solver.solve(problem, design).covariances
    powers, modes = np.linalg.eigh(R)
    X = np.einsum("lij,lj->il", modes, np.sqrt(powers.clip(0)) * gaussian(rng, symbols, comm_tx))

    angles = np.sort(np.array([30.0, -20, 5, 50, -45, 17, -7, -33])[:targets])
    reflections = np.full(targets, (0.2 + 0.1j) / np.sqrt(max(targets, 1)))
    gain = np.sqrt(1e-3 * radar_power)
    truth = gain * response(rx, tx, angles, reflections) @ S
    noise_var = 10**-2.5 * gain**2 * 0.05 * tx / symbols
    received = truth + G2 @ X + gaussian(rng, rx, symbols, var=noise_var)
    cov = known_G2 @ R @ known_G2.conj().T + noise_var * np.eye(rx)
    if scheme == 2:
        truth, received = truth @ S.conj().T, received @ S.conj().T
        cov = np.einsum("kl,lij->kij", np.abs(S) ** 2, cov)
    samples = np.where(mask, received, np.nan)
    return Scene(truth, samples, mask, cov, S if scheme == 1 else None, angles, reflections, gain)
