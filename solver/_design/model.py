"""The signal model: the whitened comm channel, and the interference that the radar keeps."""

import math
from dataclasses import dataclass

import numpy as np

from solver._design.arrays import Complex, Mask, Real, abs2
from solver._design.problem import Problem
from solver._design.rates import symbol_map


@dataclass(frozen=True)
class Link:
    """The constraints that every method shares, the paper's set X_0.

    Attributes:
        channels: A_l with A_l^H A_l = H^H R_wl^-1 H, shape (L_C, modes, comm tx), where
            modes = min(comm rx, comm tx).
        nats: What sum_l ln |I + A_l R_xl A_l^H| must reach, L_C C ln 2.
        budget: P_t.
        limit: The most power in one symbol, or None.
    """

    channels: Complex
    nats: float
    budget: float
    limit: float | None

    def bits(self, nats: float) -> float:
        """Nats in a block as bits per symbol."""
        return nats / (len(self.channels) * math.log(2))


class Model:
    """A problem's equations. A design enters as factors F_l, with R_xl = F_l F_l^H."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        S = problem.S
        self._comm_of_radar = None
        if problem.rate_ratio != 1:
            self._comm_of_radar, radar_of_comm = symbol_map(S.shape[1], problem.rate_ratio)
            S = S[:, radar_of_comm]
        self.symbols: int = S.shape[1]
        self.link = Link(
            _whitened_channels(problem, S),
            self.symbols * problem.capacity * math.log(2),
            problem.power_budget,
            problem.symbol_power,
        )

    def weights(self, mask: Mask) -> Real:
        """The diagonals of Delta_l, shape (L_C, radar rx), for the problem's scheme."""
        kept = mask.T.astype(np.float64)
        if self.problem.scheme == 2:
            kept = abs2(self.problem.S).T @ kept
        if self._comm_of_radar is None:
            return kept
        summed = np.zeros((self.symbols, kept.shape[1]))
        np.add.at(summed, self._comm_of_radar, kept)
        return summed

    def interference(self, factors: Complex) -> Real:
        """Q transposed: the expected power at each radar antenna, shape (L_C, radar rx)."""
        symbols, antennas, modes = factors.shape
        heard = factors.transpose(2, 0, 1).reshape(-1, antennas) @ self.problem.G2.T
        powers: Real = abs2(heard).reshape(modes, symbols, -1).sum(axis=0)
        if self.problem.g2_error_var:
            powers += self.problem.g2_error_var * abs2(factors).sum(axis=(1, 2))[:, None]
        return powers

    def entry_costs(self, factors: Complex) -> Real:
        """The EIP that each entry of a mask adds if it is kept: Q, or Q |S|^2^T (Lemma 3)."""
        costs = self.interference(factors)
        if self._comm_of_radar is not None:
            costs = costs[self._comm_of_radar]
        if self.problem.scheme == 2:
            costs = abs2(self.problem.S) @ costs
        return costs.T


def _whitened_channels(problem: Problem, S: Complex) -> Complex:
    """R_wl^(-1/2) H for each column of S, in closed form since R_wl is I plus rank one."""
    H = problem.H / math.sqrt(problem.noise_var)
    scale = math.sqrt(problem.radar_power * problem.jitter_var / problem.noise_var)
    residue = S.T @ (scale * problem.G1.T)
    root = np.sqrt(1 + abs2(residue).sum(axis=1, keepdims=True))
    # (I + u u^H)^(-1/2) = I - u u^H / (r (1 + r)), with r^2 = 1 + |u|^2.
    along = residue.conj() @ H / (root * (1 + root))
    channels: Complex = H - residue[:, :, None] * along[:, None, :]
    if H.shape[0] > H.shape[1]:
        channels = np.asarray(np.linalg.qr(channels, mode="r"))
    return channels
