"""What the pilot blocks tell a receiver: which frame it hears, when, and through what channel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hil._dsp.pulse import RATE, Stream, raised_cosine
from hil._dsp.search import energy
from hil._types import Complex, Index, Mask, Real

_ROUNDS = 5
_SURE = 10.0
_ORDER = 3
"""Of the channel's polynomial in a frame, which follows a path of up to 20 Hz."""
_NEAR_ENOUGH = 0.01
"""In symbols. Nearer than this, the pilots are not sampled again."""


@dataclass(frozen=True)
class PilotFit:
    """The pilots of one frame. `offset` is in cycles a symbol, and `phases` are each block's own.

    `gram`, its `inverse` and `cross` are the channel's normal equations. Those with `slope` fit
    what is left to the symbols' derivative, which is how multipath shows. `received` is without the
    phases, and `residual` is without the pilots instead.

    Within the frame the channel is `channel` plus a polynomial in time, whose part in the pilots
    has the energy `varying`. The two took `terms` complex numbers.
    """

    timing: float
    offset: float
    phases: Real
    gram: Complex
    inverse: Complex
    cross: Complex
    slope_gram: Complex
    slope_cross: Complex
    noise_var: float
    received: Complex
    residual: Complex
    channel: Complex
    varying: float
    terms: float
    change: Callable[[Real], Complex]
    """What the polynomial adds to the channel for blocks that begin at these times."""

    @property
    def varying_var(self) -> float:
        """The variance of the channel's entries within the frame."""
        return max(self.varying, 0.0) / (len(self.cross) * float(self.gram.trace().real))


@lru_cache(maxsize=4)
def _derivative(symbols: int) -> Real:
    lags = -np.subtract.outer(np.arange(symbols), np.arange(symbols))
    return (raised_cosine(lags + 1e-4) - raised_cosine(lags - 1e-4)) / 2e-4


@lru_cache(maxsize=4)
def slope_energy(symbols: int) -> float:
    """The share of a symbol's power that a small delay d moves to its neighbours, over d²."""
    return float(np.sum(_derivative(symbols) ** 2) / symbols)


def find_pilots(
    stream: Stream,
    starts: Real,
    clean: Mask,
    expected: Complex,
    numbers: Index,
    delays: Real,
    offsets: Real,
    coherent: bool = True,
) -> tuple[int, float, float] | None:
    """Match pilots against the pulses that begin at `starts`, at every delay and offset given.

    `expected` is (pilots, rx, L) as they would arrive, and `numbers` their places in the stream.
    Times are taken to the nearest point. Returns the place that the first pulse has there, the
    delay and the offset. Unless `coherent`, `expected` is as they were sent, and each antenna is
    matched with each of its rows. That needs no channel, and is some 3 dB less sensitive.
    """
    symbols, pulses = np.arange(expected.shape[2]), np.flatnonzero(clean)
    if not len(pulses):
        return None
    points = np.rint(RATE * np.add.outer(starts[pulses], symbols)).astype(int)
    if not coherent:
        numbers, pulses = numbers.repeat(expected.shape[1]), pulses.repeat(len(stream.points))
    rotated = expected * np.exp(2j * np.pi * np.outer(offsets, symbols))[:, None, None]
    wanted = _unit_rows(rotated.reshape(len(offsets) * len(numbers), -1)).conj().T
    places = (numbers - pulses[:, None]).ravel()
    lowest = places.min()
    terms = np.bincount(places - lowest)
    chance = terms + 4 * np.sqrt(terms) + 18
    best, found = 1.0, None
    for delay in delays:
        heard = stream.points.take(points + round(RATE * delay), axis=1, mode="wrap").swapaxes(0, 1)
        products = _unit_rows(heard.reshape(len(pulses), -1)) @ wanted
        shares = (products.real**2 + products.imag**2).reshape(len(pulses), len(offsets), -1)
        usual = max(float(shares.mean()), 1 / len(wanted))
        for k, offset in enumerate(offsets):
            scores = np.bincount(places - lowest, shares[:, k].ravel()) / usual / chance
            if scores.max() > best:
                best, found = scores.max(), (int(scores.argmax() + lowest), delay, offset)
    return found


def _unit_rows(rows: Complex) -> Complex:
    unit: Complex = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
    return unit.astype(np.complex64)


def fit_pilots(
    stream: Stream,
    starts: Real,
    sent: Complex,
    channel: Complex,
    offset: float,
    echoes: Stream | None,
    likely: bool = False,
) -> PilotFit | None:
    """Fit (pilots, tx, L) blocks that are due at `starts`. None if they are not there.

    `channel` and `offset` are what is expected. `echoes` holds periodic waveforms that may come
    with any gain in each block, and are left out. Pilots that are `likely` to be there need less
    to be believed.
    """
    count, _, length = sent.shape
    radians = 2 * np.pi * (np.arange(length) - (length - 1) / 2)
    timing, due = 0.0, stream.symbols(starts, length).swapaxes(0, 1)
    offset += _far_off(due * np.exp(-1j * offset * radians), channel @ sent)
    fitted = channel
    for _ in range(_ROUNDS):
        rotation = np.exp(-1j * offset * radians)
        heard = stream.symbols(starts + timing, length).swapaxes(0, 1) if timing else due
        parts = [heard * rotation, sent, -sent @ _derivative(length), 1j * radians * sent]
        if echoes is not None:
            basis = np.linalg.qr((echoes.symbols(starts[0] + timing, length) * rotation).conj().T).Q
            parts = [part - part @ basis @ basis.conj().T for part in parts]
        received, known, delayed, rotating = parts
        phases = np.angle(((fitted @ known).conj() * received).sum(axis=(1, 2)))
        received = received * np.exp(-1j * phases)[:, None, None]
        gram, cross = _products(known, known), _products(received, known)
        inverse = excited_inverse(gram)
        fitted = channel + (cross - channel @ gram) @ inverse
        residual = received - fitted @ known
        noise_var = energy(residual) / residual.size
        step, step_noise = _amount(fitted @ delayed, residual, noise_var)
        cfo, cfo_noise = _amount(fitted @ rotating, residual, noise_var)
        timing += min(max(step, -0.5), 0.5)
        cfo = cfo if abs(cfo) > 3 * cfo_noise else 0.0
        offset += cfo
        if abs(step) < max(_NEAR_ENOUGH, 3 * step_noise) and abs(cfo) * length < _NEAR_ENOUGH:
            break
    by_chance = min(0.5, (2 if likely else 4) * (1 + count**-0.5) / length)
    if energy(residual) > (1 - by_chance) * energy(received) or _cut_short(
        received, fitted @ known
    ):
        return None
    change, explained, terms, varying = _change(starts, known, inverse, residual, noise_var)
    residual = residual - explained
    return PilotFit(
        timing=timing,
        offset=_sharpened(offset, starts, phases),
        phases=phases,
        gram=gram,
        inverse=inverse,
        cross=cross,
        slope_gram=_products(delayed, delayed),
        slope_cross=_products(residual - step * fitted @ delayed, delayed),
        noise_var=energy(residual) / (residual.size - terms),
        channel=fitted,
        varying=varying,
        terms=terms + fitted.size,
        change=change,
        received=received,
        residual=residual * np.exp(1j * phases)[:, None, None],
    )


def _cut_short(received: Complex, expected: Complex) -> bool:
    """Whether some pilots are missing, as after an underflow. They would pass for a fade."""
    size = np.linalg.norm(expected, axis=(1, 2)) + 1e-30
    matched = np.abs((expected.conj() * received).sum(axis=(1, 2))) / size
    noise = float(np.linalg.norm(received[matched.argmin()])) / received[0].size ** 0.5
    return bool(matched.min() < matched.max() / 4 and matched.max() > _SURE * noise)


def _change(
    starts: Real, known: Complex, inverse: Complex, residual: Complex, noise_var: float
) -> tuple[Callable[[Real], Complex], Complex, float, float]:
    """The channel's change, its part of `residual`, its effective terms and its unbiased energy.

    Each order is shrunk by the share of it that noise explains, so a still room pays for none.
    """
    rows, columns = residual.shape[1], known.shape[1]
    basis, to_basis = _polynomials(tuple(np.rint(starts - starts[0]).tolist()))
    crosses = basis.T @ (residual @ known.conj().mT).reshape(len(starts), -1)
    amounts = (crosses.reshape(-1, columns) @ (len(starts) * inverse)).reshape(crosses.shape)
    energies = np.vecdot(crosses, amounts).real
    noise = noise_var * rows * columns
    shares = np.maximum(0, 1 - 1.5 * noise / np.maximum(energies, 1e-300))
    weights = (to_basis * shares) @ amounts
    middle, half = (starts[-1] + starts[0]) / 2, (starts[-1] - starts[0]) / 2

    def change(times: Real) -> Complex:
        powers = ((times - middle) / half).clip(-1.1, 1.1)[:, None] ** np.arange(len(weights))
        matrices: Complex = (powers @ weights).reshape(-1, rows, columns)
        return matrices

    terms = float(shares.sum()) * rows * columns
    return change, change(starts) @ known, terms, float((energies - noise).sum())


@lru_cache(maxsize=256)
def _polynomials(times: tuple[float, ...]) -> tuple[Real, Real]:
    """Orthonormal columns of order 1 and up, and their coefficients for times from -1 to 1."""
    order = min(_ORDER, (len(times) - 1) // 3)
    basis, triangle = np.linalg.qr(np.vander(np.array(times) * 2 / times[-1] - 1, order + 1, True))
    return basis[:, 1:], np.linalg.inv(triangle)[:, 1:]


def _far_off(received: Complex, expected: Complex) -> float:
    """A carrier offset that is too large for the fit's small steps, or else 0."""
    size = 4 * received.shape[2]
    lines = (np.abs(fft.fft((received * expected.conj()).sum(axis=1), size)) ** 2).sum(axis=0)
    return float(fft.fftfreq(size)[lines.argmax()]) if lines.max() > 1.5 * lines[0] else 0.0


def _products(left: Complex, right: Complex) -> Complex:
    total: Complex = (left @ right.conj().mT).sum(axis=0)
    return total


def excited_inverse(gram: Complex) -> Complex:
    """Directions that the design hardly excites are left as they were."""
    floor = 1e-3 * gram.trace().real / len(gram) + 1e-300
    return np.linalg.inv(gram + floor * np.eye(len(gram)))


def _amount(pattern: Complex, residual: Complex, noise_var: float) -> tuple[float, float]:
    """The real multiple of `pattern` that `residual` holds, and its standard error."""
    size = max(energy(pattern), 1e-300)
    return float(np.vdot(pattern, residual).real) / size, (noise_var / 2 / size) ** 0.5


def _sharpened(offset: float, starts: Real, phases: Real) -> float:
    """The CFO from the phase rotation between pilots: finer than within one, but ambiguous."""
    apart = np.diff(starts)
    if not len(apart):
        return offset
    rotations = np.exp(1j * (np.diff(phases) - 2 * np.pi * offset * apart))[
        apart < 1.5 * apart.min()
    ]
    return offset + float(np.angle(rotations.sum()) / (2 * np.pi * apart.min()))
