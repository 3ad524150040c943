"""What spoils an estimate without averaging out, and by how much.

Noise shows in the residual and shrinks with every pilot. Clipping, echoes or a changing gain do
not shrink, so each is fitted by itself and its size is added to the error.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil._dsp import search
from hil._dsp.estimation import least_squares
from hil._dsp.pulse import INTERMEDIATE, RATE, Wideband, modulate
from hil._recordings.frames import AveragedPilots, slopes
from hil._types import Complex, Real

_WEAK = 10**-2.5
"""An antenna with less than this share of the strongest one's power is named."""
_FILTERS = 1e-8
"""The error that interpolation leaves. With the shrinking that jitter causes, it is the floor."""
_USUAL_IMAGE = 1e-4
"""Every receiver has some image. The gain that comes with it counts as part of the channel."""
_PIECES = 16
_PAD = 32


@dataclass(frozen=True)
class Flaw:
    """A flaw in a recording, and the squared `errors` that it may add to each row of the matrix.

    `antennas` are those at fault, where no size can be given. `detail` depends on the kind.
    """

    kind: str
    errors: Real
    antennas: tuple[int, ...] = ()
    detail: float = 0.0


def faults(sounded: AveragedPilots, known: Complex, recorded: Complex) -> list[Flaw]:
    """The flaws that show in the frames used. `recorded` are their samples, as in the file."""
    received, matrix = sounded.received, least_squares(sounded.received, known)
    rows, columns = (np.abs(matrix) ** 2).sum(axis=1), (np.abs(matrix) ** 2).sum(axis=0)
    heard = np.array([search.is_heard(row[None], known) for row in received])
    image = _image(sounded.mirrored, known)
    swapped = image > 2 * rows
    live = heard & ~swapped
    clipped = np.array([_clipped_share(row) for row in recorded])
    found = [
        Flaw("clipped", 2 * rows * (clipped / (1.001 - clipped)) ** 2, detail=clipped.max()),
        Flaw("swapped", image * swapped, _which(swapped)),
        Flaw("absent", 0 * rows, _which(~heard & ~swapped)),
        Flaw("weak", 0 * rows, _which(live & (rows < _WEAK * rows.max()))),
        Flaw("unplayed", 0 * rows, _which(columns < _WEAK * columns.max())),
        Flaw("image", image * live * (image > _USUAL_IMAGE * rows)),
        Flaw("floor", rows * ((sounded.estimate.jitter_var / 2) ** 2 + _FILTERS)),
        Flaw("moving", np.full(len(rows), sounded.spread * len(known))),
    ]
    for fault in _misfits(received[live], known) if live.any() else ():
        errors = np.zeros(len(rows))
        errors[live] = fault.errors
        found.append(Flaw(fault.kind, errors, detail=fault.detail))
    left = np.mean(np.abs(received - matrix @ known) ** 2, axis=1)
    signal = np.mean(np.abs(matrix @ known) ** 2, axis=1)
    odd = left > np.maximum(10 * sounded.estimate.noise_var, 0.01 * signal)
    found.append(Flaw("unexplained", 0 * rows, _which(odd & live)))
    return [fault for fault in found if fault.antennas or fault.errors.any()]


def _which(flags: Real) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())


def _clipped_share(samples: Complex) -> float:
    """The share of values that pile up at an extreme, wherever the converter's rails lie."""
    piled = 0
    for values in (samples.real, -samples.real, samples.imag, -samples.imag):
        top, span = values.max(), np.ptp(values)
        rest = values[values < top]
        if rest.size:
            below = np.count_nonzero(rest >= min(top - 0.01 * span, rest.max()))
            at_top = values.size - rest.size
            piled += at_top if at_top > max(below, 1e-3 * values.size) else 0
    return piled / (2 * samples.size)


def _image(mirrored: Complex, known: Complex) -> Real:
    """Each row's power in the mirror image of the band, where there is more than noise."""
    power: Real = (np.abs(least_squares(mirrored, known)) ** 2).sum(axis=1)
    return power * [search.is_heard(row[None], known) for row in mirrored]


def _misfits(received: Complex, known: Complex) -> Iterator[Flaw]:
    matrix = least_squares(received, known)
    expected, rows = matrix @ known, (np.abs(matrix) ** 2).sum(axis=1)
    residual, signal = received - expected, (np.abs(expected) ** 2).sum(axis=1)

    sent = _cubed(known)
    bias = np.zeros(len(matrix))
    for row, own in enumerate(_cubed(expected)):
        for terms in (own[None], sent):
            weights, explained = _regress(residual[row], terms, known)
            shift = least_squares((weights @ terms)[None], known)
            bias[row] = max(bias[row], search.energy(shift) if explained else 0)
    # The cube is only the first term of a real curve, and gives too little for a hard one.
    yield Flaw("compressed", 4 * bias)

    slope = slopes(known)
    shifted = [np.roll(known, lag, axis=1) for lag in (-2, -1, 1, 2, 3, 4)]
    terms = np.vstack([slope, *shifted][: max(1, known.shape[1] // (8 * len(known)))])
    echoes = np.array([_regress(row, terms, known)[1] for row in residual])
    own = matrix @ slope
    steepness = (np.abs(own) ** 2).sum(axis=1)
    delays = -np.vecdot(own, residual).real / steepness
    delays -= np.average(delays, weights=steepness)
    if (delays**2 * steepness).sum() > 0.7 * echoes.sum() > 0:
        # The pilots lie above the carrier, so a delay also turns the antenna's row.
        turns = np.minimum((2 * np.pi * INTERMEDIATE * delays) ** 2, 4)
        yield Flaw("skewed", 2 * rows * turns, detail=float(np.ptp(delays)))
    else:
        yield Flaw("echoes", rows * echoes / signal)

    yield Flaw("unsteady", rows * _unsteadiness(received, expected))


def _regress(residual: Complex, terms: Complex, known: Complex) -> tuple[Complex, float]:
    """The weights of `terms` beside the pilots, and the energy they explain beyond chance."""
    beside = terms - least_squares(terms, known) @ known
    weights = np.linalg.lstsq(beside.T, residual, rcond=1e-6)[0]
    fitted, count = weights @ beside, len(terms)
    # Bursts make some symbols noisier than others, which a mean over all of them would hide.
    left = np.abs(residual - fitted) ** 2
    noise = max(left.mean(), np.average(left, weights=np.abs(fitted) ** 2 + 1e-300))
    explained = search.energy(fitted)
    real = explained > (count + 6 * np.sqrt(count) + 8) * noise
    return weights, explained - count * noise if real else 0.0


def _cubed(symbols: Complex) -> Complex:
    """What an amplifier's third-order term makes of each row, after the matched filter."""
    waveform = modulate(np.pad(symbols / np.abs(symbols).max(), ((0, 0), (_PAD, _PAD))), 8)
    points = Wideband(waveform * np.abs(waveform) ** 2, 8).filtered().points
    return points[:, _PAD * RATE : -_PAD * RATE : RATE].astype(complex)


def _unsteadiness(received: Complex, expected: Complex) -> Real:
    """The variance of each antenna's gain along the frame, apart from a phase common to all."""
    size = received.shape[1] // _PIECES
    got, wanted = (
        each[:, : _PIECES * size].reshape(-1, _PIECES, size) for each in (received, expected)
    )
    strength = np.vecdot(wanted, wanted).real
    gains = np.vecdot(wanted, got) / strength
    noise = (np.abs(got - gains[..., None] * wanted) ** 2).sum(axis=2) / (size - 1) / strength
    weights = 1 / (noise.mean(axis=1, keepdims=True) + 1e-30)
    gains *= np.exp(-1j * np.angle((gains * weights).sum(axis=0)))
    change = np.abs(gains - 1) ** 2
    real = (change / (noise + 1e-30)).mean(axis=1) > 3.5
    variance: Real = np.maximum((change - noise).mean(axis=1), 0) * real
    return variance
