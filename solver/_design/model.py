"""The signal model: the whitened comm channel, and the interference that the radar keeps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver._design.arrays import Complex, Mask, Real, abs2
from solver._design.hearing import RadarSampling
from solver._design.problem import Problem
from solver._design.rates import symbol_map
from solver._design.segments import Segments
from solver._design.sizes import check_block


@dataclass(frozen=True)
class LinkConstraints:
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
    """A problem's equations. A design enters as factors F_l, with R_xl = F_l F_l^H.

    `filtered` is as for `RadarSampling`. `eip_target` is the problem's, but never over its limit.
    """

    def __init__(self, problem: Problem, *, filtered: bool = False) -> None:
        self.filtered = filtered and problem.rate_ratio != 1
        check_block(problem, filtered=self.filtered)
        self.problem = problem
        self.eip_target, self.eip_limit = problem.eip_target, problem.eip_limit
        if self.eip_target is not None and self.eip_limit is not None:
            self.eip_target = min(self.eip_target, self.eip_limit)
        S = problem.S
        # Whether each radar sample sees the comm symbol of its own index, and no other.
        self._in_step = problem.rate_ratio == 1 and not problem.timing_window
        if problem.rate_ratio != 1:
            S = S[:, symbol_map(S.shape[1], problem.rate_ratio)[1]]
        self.symbols: int = S.shape[1]
        self.link = LinkConstraints(
            _whitened_channels(problem, S),
            self.symbols * problem.capacity * math.log(2),
            problem.power_budget,
            problem.symbol_power,
        )

    @cached_property
    def hearing(self) -> RadarSampling:
        problem = self.problem
        return RadarSampling(
            problem.S,
            problem.scheme,
            problem.rate_ratio,
            problem.timing_window,
            filtered=self.filtered,
        )

    def weights(self, mask: Mask) -> Real:
        """The diagonals of Delta_l, shape (L_C, radar rx), for the problem's scheme."""
        kept = mask.T.astype(np.float64)
        if not self._in_step:
            return self.hearing.gather(kept)
        return kept if self.problem.scheme == 1 else abs2(self.problem.S).T @ kept

    def interference(self, factors: Complex) -> Real:
        """Q transposed: the expected power at each radar antenna, shape (L_C, radar rx)."""
        symbols, antennas, modes = factors.shape
        heard = factors.transpose(2, 0, 1).reshape(-1, antennas) @ self.problem.G2.T
        powers: Real = abs2(heard).reshape(modes, symbols, -1).sum(axis=0)
        if self.problem.g2_error_var:
            powers += self.problem.g2_error_var * abs2(factors).sum(axis=(1, 2))[:, None]
        return powers

    def mode_eips(self, weights: Real, factors: Complex) -> Real:
        """The EIP of each column of the factors under these `weights`, shape (L_C, modes)."""
        heard = abs2(self.problem.G2 @ factors)
        if self.problem.g2_error_var:
            heard += self.problem.g2_error_var * abs2(factors).sum(axis=1, keepdims=True)
        return (weights[:, None, :] @ heard)[:, 0]

    def entry_costs(self, factors: Complex) -> Real:
        """The EIP that each entry of a mask adds if it is kept: Q, or Q |S|^2^T (Lemma 3)."""
        return self.hearing.spread(self.interference(factors)).T

    def eip(self, segments: Segments, mask: Mask) -> float:
        """The EIP of a design whose symbols may be correlated."""
        if segments.span == 1:
            return float(np.vdot(self.weights(mask), self.interference(segments.factors)))
        G2 = self.problem.G2
        sent = self.hearing.covariances(segments.factors, segments.antennas)
        powers = np.maximum(np.vecdot(G2, G2 @ sent).real, 0)
        powers += self.problem.g2_error_var * np.trace(sent, axis1=1, axis2=2).real[:, None]
        return float(powers[mask.T].sum())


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
