"""A channel from pilots that have been found: y(l) = G p(l) exp(j alpha_l) + w(l)."""

from typing import overload

import numpy as np
from msgspec import Struct

from hil._dsp.pulse import INTERMEDIATE, ROLL_OFF, phasors
from hil._dsp.search import energy
from hil._types import Complex, Real


class Tone(Struct):
    """A spur: its `frequency` from the middle of the signal's band, and `ratio` to the noise."""

    frequency: float
    ratio: float


class LinkEstimate(Struct, kw_only=True):
    """A sounded channel, an entry's `error_var`, and the sender's carrier `offset` above RX's.

    `residual_var` is what stays in a sample once the pilots and their jitter are subtracted.
    `distortion` is the share of the power received that repeats but fits no flat channel. In one
    symbol the offset grows by `cfo_drift`, and the channel moves by `change` of its own size; each
    is zero unless it stands out. Outside packets took `flagged_share` of the time. Neither they nor
    the `tone` count as noise. `bias_var` is the further error of an entry that no longer sounding
    would remove. The designs leave it out, as most of it is a gain, which moves no null.
    The pilots came with `power` on each antenna, and `jitter_step_var` is the variance of the
    jitter's change from one symbol to the next. A sender on several boards has `delays`: how much
    later than the first each antenna's pilots came, in symbols.
    """

    matrix: Complex
    error_var: float
    noise_var: float
    jitter_var: float
    jitter_step_var: float = 0.0
    power: float = 0.0
    residual_var: float = 0.0
    offset: float = 0.0
    cfo_drift: float = 0.0
    distortion: float = 0.0
    change: float = 0.0
    bias_var: float = 0.0
    flagged_share: float = 0.0
    tone: Tone | None = None
    delays: list[float] = []

    def with_delays(self, delays: list[float]) -> Complex:
        """The matrix, if the sender's delays are taken to be those that another receiver found."""
        if not delays:
            return self.matrix
        return self.matrix * phasors(INTERMEDIATE * np.subtract(delays, self.delays))


class Estimates(Struct, kw_only=True):
    """What sounding tells the solver, in the paper's units. Error variances are for one entry."""

    H: Complex
    G1: Complex
    G2: Complex
    h_error_var: float
    g1_error_var: float
    g2_error_var: float
    noise_var: float
    radar_noise_var: float
    jitter_var: float


def least_squares(received: Complex, known: Complex) -> Complex:
    """The channel, where the rows of `known` are orthogonal and of equal energy."""
    channel: Complex = received @ known.conj().T * (len(known) / energy(known))
    return channel


def estimate_link(received: Complex, known: Complex, pilots: int, noise_var: float) -> LinkEstimate:
    """Estimate the channel from the last `pilots` symbols, and its statistics from all of them.

    Jitter rotates the signal and noise does not, so the jitter's variance is what the residual has
    in phase beyond what it has in amplitude.
    """
    expected = least_squares(received, known) @ known
    strength = np.maximum((np.abs(expected) ** 2).sum(axis=0), 1e-300)
    relative = (expected.conj() * received).sum(axis=0) / strength - 1
    jitter_var = max(0.0, float(np.average(relative.imag**2 - relative.real**2, weights=strength)))

    _, residual = _without_jitter(received, known, jitter_var, noise_var)
    disturbance = residual / (len(received) * (known.shape[1] - len(known)))
    matrix, _ = _without_jitter(received[:, -pilots:], known[:, -pilots:], jitter_var, noise_var)
    return LinkEstimate(
        matrix=matrix,
        error_var=max(disturbance, noise_var) * len(known) / energy(known[:, -pilots:]),
        noise_var=noise_var,
        jitter_var=jitter_var,
        residual_var=disturbance,
    )


def _without_jitter(
    received: Complex, known: Complex, jitter_var: float, noise_var: float
) -> tuple[Complex, float]:
    """Fit the channel and each symbol's phase in turn. Returns the channel and the energy left."""
    steady = received
    for _ in range(3):
        expected = least_squares(steady, known) @ known
        trust = jitter_var * (np.abs(expected) ** 2).sum(axis=0)
        rotation = np.angle((expected.conj() * received).sum(axis=0))
        steady = received * np.exp(-1j * rotation * trust / (trust + noise_var / 2 + 1e-300))
    matrix = least_squares(steady, known)
    return matrix, energy(steady - matrix @ known)


def rotated_onto(matrix: Complex, other: Complex) -> Complex:
    """`matrix` with the common phase that brings it nearest to `other`."""
    rotated: Complex = matrix * np.exp(1j * np.angle(np.vdot(matrix, other)))
    return rotated


def rotated_by_board(matrix: Complex, other: Complex, rx: list[slice], tx: list[slice]) -> Complex:
    """`matrix` with the phase for each board's rows and columns that brings it near `other`."""
    overlaps = np.array([[np.vdot(matrix[r, t], other[r, t]) for t in tx] for r in rx])
    left, _, right = np.linalg.svd(overlaps)
    rows, columns = (
        np.repeat(np.angle(vector), [board.stop - board.start for board in boards])
        for vector, boards in ((left[:, 0], rx), (right[0], tx))
    )
    return np.asarray(matrix * np.exp(1j * np.add.outer(rows, columns)))


def mismatch(estimate: Complex, reference: Complex) -> float:
    """The normalised squared error between two channels, up to a common phase."""
    return energy(rotated_onto(estimate, reference) - reference) / max(energy(reference), 1e-300)


@overload
def decibels(ratio: float) -> float: ...
@overload
def decibels(ratio: Real | list[float]) -> Real: ...
def decibels(ratio: float | Real | list[float]) -> float | Real:
    """A ratio of powers in dB. Zero is -300 for JSON; in an array -inf, which plots leave out."""
    if not isinstance(ratio, np.ndarray | list):
        return float(10 * np.log10(max(ratio, 1e-30)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(ratio, dtype=float)


def _unaligned_jitter_var(link: LinkEstimate, rate_ratio: float) -> float:
    """What jitter leaves behind a narrower filter H, in other directions than the signal's own.

    That filter sums several symbols, which have met different phases. To first order they leave
    power * step variance * integral of |H'(f) / 2 pi|^2, and never more than white jitter does.
    """
    slow = link.jitter_step_var / (16 * ROLL_OFF * rate_ratio)
    return link.power * min(slow, link.jitter_var * rate_ratio * max(1 - rate_ratio, 0))


def as_estimates(links: dict[str, LinkEstimate], rate_ratio: float = 1.0) -> Estimates:
    """The jitter that matters is the radar's at the comm receiver.

    So does any more that cancelling a strong radar leaves there, which counts as noise. Pilots go
    at the radar's symbol rate, and the link's own filter passes `rate_ratio` times their noise.
    """
    H, G1, G2 = links["H"], links["G1"], links["G2"]
    noise_var = (H.noise_var + G1.noise_var) / 2
    with_radar = max(noise_var, G1.residual_var) * min(rate_ratio, 1)
    with_radar += _unaligned_jitter_var(G1, rate_ratio)
    return Estimates(
        H=H.with_delays(G2.delays),
        G1=G1.matrix,
        G2=G2.matrix,
        h_error_var=H.error_var,
        g1_error_var=G1.error_var,
        g2_error_var=G2.error_var,
        noise_var=with_radar + noise_var * max(rate_ratio - 1, 0),
        radar_noise_var=G2.noise_var,
        jitter_var=G1.jitter_var,
    )
