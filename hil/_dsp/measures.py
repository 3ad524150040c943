"""The measured figures, from received symbols. docs/results.md derives them."""

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hil._dsp.estimation import Estimates, decibels
from hil._dsp.search import energy
from hil._dsp.sensitivity import Fluctuation
from hil._types import Complex, Mask, Real

_SCALES = np.geomspace(1e-4, 2, 200)[:, None, None]
_FLOOR_DEVIATIONS = 2


class Interference(Struct):
    """A measured EIP. It is never below `floor`: at the floor it is an upper bound.

    `noise` is the radar's own in the same entries.
    """

    eip: float
    floor: float
    noise: float

    @property
    def inr_db(self) -> float:
        return decibels(self.eip / max(self.noise, 1e-300))

    @property
    def inr_floor_db(self) -> float:
        return decibels(self.floor / max(self.noise, 1e-300))


class Power(Struct):
    """A power summed over some entries of one pulse, and its standard `error`."""

    power: float
    error: float
    freedom: float = 1.0

    def like(self, power: float, freedom: float) -> "Power":
        """Another power in the same entries, which vary together as they do here."""
        relative = self.error / max(self.power, 1e-300)
        return Power(power, power * relative * (self.freedom / max(freedom, 1)) ** 0.5, freedom)


def radar_matrix(received: Complex, S: Complex, scheme: int) -> Complex:
    """What the mask applies to: (..., rx, L) samples, or in Scheme II the matched filters'."""
    return received if scheme == 1 else received @ S.conj().T


def noise_gains(S: Complex, scheme: int) -> Real:
    """The noise in each column of the radar's matrix, over that in a sample."""
    return np.ones(S.shape[1]) if scheme == 1 else (np.abs(S) ** 2).sum(axis=1)


def measure_eip(burst: Complex, alone: Complex, weights: Real) -> Interference:
    """The energy that the comm signal adds to one block's entries, each with its weight.

    `burst` is (blocks, repeats, *weights.shape) with comm on, and `alone` is (pulses,
    *weights.shape) with it off. The echo is the same in every block, so the variance over blocks is
    interference plus noise. Repeats carry the same comm data, so their mean has less noise. It also
    hides interference that differs between repeats, which is added back where it shows.
    """
    blocks, repeats = burst.shape[:2]
    used = weights > 0
    kept, quiet = (part[..., used].astype(np.complex128) for part in (burst, alone))
    pulses, weight = len(quiet), weights[used]
    each = np.abs(quiet - quiet.mean(axis=0)) ** 2 @ weight * pulses / (pulses - 1)
    noise, spread = each.mean(), each.std(ddof=1)
    eip = kept.mean(axis=1).var(axis=0, ddof=1) @ weight - noise / repeats
    if repeats > 1:
        unrepeated = kept.var(axis=1, ddof=1).mean(axis=0) @ weight - noise
        if unrepeated > 3 * spread * np.sqrt(1 / (blocks * (repeats - 1)) + 1 / pulses):
            eip += unrepeated * (1 - 1 / repeats)
    floor = _FLOOR_DEVIATIONS * spread / repeats * np.sqrt(1 / (blocks - 1) + 1 / pulses)
    return Interference(float(max(eip, floor)), float(floor), float(noise))


def summed_power(pulses: Complex, used: Mask, band: float) -> Power:
    """What varies along the `used` ones of (n, entries) pulses, beyond echoes within `band`.

    Entries may vary together, so the squared error is |C|^2 / n, with C their covariance.
    """
    rest, freedom = astuple(Fluctuation.of(pulses, used, band))
    powers = (np.abs(rest) ** 2).sum(axis=0, dtype=np.float64) / freedom
    gram = rest.conj().T @ rest if rest.shape[1] < len(rest) else rest @ rest.conj().T
    together = energy(gram / freedom) - powers.sum() ** 2 / freedom
    error = float(np.sqrt(max(together, powers @ powers) / freedom))
    return Power(float(powers.sum()), error, freedom)


def excess(burst: Power, noise: Power) -> Interference:
    """A burst's power above the noise, with a floor of what noise alone could make of it."""
    in_burst = burst.error * min(1.0, noise.power / max(burst.power, 1e-300))
    floor = _FLOOR_DEVIATIONS * float(np.hypot(in_burst, noise.error))
    return Interference(max(burst.power - noise.power, floor), floor, noise.power)


def whitening(estimates: Estimates, radar: Complex) -> Complex:
    """(L, rx, rx): what makes white the noise, and the jitter of the (tx, L) `radar` symbols."""
    leak = (estimates.G1 @ radar).T[:, :, None]
    noise = estimates.noise_var * np.eye(len(estimates.H))
    return np.linalg.inv(np.linalg.cholesky(estimates.jitter_var * leak @ leak.conj().mT + noise))


def segment_channels(channels: Complex, precoder: Complex) -> Complex:
    """(segments, n * rx, m), from each symbol's (L, rx, tx) and a precoder of (segments, m, m)."""
    rows = precoder.reshape(-1, channels.shape[2], precoder.shape[2])
    through: Complex = _padded(channels, len(rows)) @ rows
    return through.reshape(len(precoder), -1, precoder.shape[2])


def _padded(symbols: Complex, count: int) -> Complex:
    """`symbols` with zeros up to `count`, since the last segment may reach past the block."""
    if count == len(symbols):
        return symbols
    return np.concatenate([symbols, np.zeros((count - len(symbols), *symbols.shape[1:]), "F")])


def measure_rate(
    received: Complex,
    sent: Complex,
    covariances: Complex | None,
    radar: Complex,
    estimates: Estimates,
    roots: Complex | None = None,
) -> float:
    """Bits a symbol that a Gaussian codebook carries to a receiver which trusts its estimates.

    This is the generalised mutual information, the mean of log2 q(y|x) / q(y), where q is the
    Gaussian channel that the estimates describe. It is achievable whatever the real channel is,
    and every error of that description lowers it. The one free parameter scales q's noise.

    `received` is (blocks, rx, L) with the radar cancelled, `sent` is (blocks, tx, L), and `radar`
    is the (tx, L) radar symbol that disturbs each comm symbol. With the `roots` of a `Plan`, a
    whole segment is one symbol of that channel, and `covariances` is not needed.
    """
    H, whiten = estimates.H, whitening(estimates, radar)
    heard: Complex
    wrong: Complex
    heard, wrong = whiten @ received.T, whiten @ (received - H @ sent).T
    symbols, channels = len(whiten), whiten @ H
    if roots is None:
        assert covariances is not None
        signal = channels @ covariances @ channels.conj().mT
    else:
        through = segment_channels(channels, roots)
        count = through[..., 0].size // len(H)
        heard, wrong = (_padded(x, count).reshape(*through.shape[:2], -1) for x in (heard, wrong))
        signal = through @ through.conj().mT
    gains, modes = np.linalg.eigh(signal)
    total, error = ((np.abs(modes.conj().mT @ part) ** 2).mean(axis=2) for part in (heard, wrong))
    boost = 1 + _SCALES * np.maximum(gains, 0)
    nats = (np.log(boost) + _SCALES * (total / boost - error)).sum(axis=(1, 2)) / symbols
    return max(0.0, float(nats.max() / np.log(2)))
