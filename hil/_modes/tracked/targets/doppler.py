"""The echoes in a run of pulses, told apart by their Doppler shifts, in cycles a pulse."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.search import energy
from hil._modes.tracked.targets.disturbance import Disturbance, measure_disturbance
from hil._modes.tracked.targets.lines import LineFit
from hil._types import Complex, Mask

_IMPURITY = 0.02
"""The share of a steady echo's power that may lie beside its tone, noise apart."""


@dataclass(frozen=True)
class CompletedBin:
    """The radar's whole `matrix` in one Doppler bin, its D, and reasons to distrust them."""

    matrix: Complex
    response: Complex
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Mover:
    """A spectral line. `response` is in the terms of the model.

    A `steady` one is a pure tone, as no walker is.
    """

    frequency: float
    response: Complex
    snr: float
    steady: bool


@dataclass(frozen=True)
class Echoes:
    """What moves, and at zero Doppler the `still` response and its `slope` for each pulse.

    Both hold at pulse `middle`. `reducer` takes kept entries to the terms of the model.
    `error_var` and `slope_var` are the noise in each term, and `error_root` times its adjoint is
    the covariance of a response. `strangers` counts lines that fit no response, such as a tone from
    another transmitter.
    """

    movers: list[Mover]
    still: Complex
    slope: Complex
    middle: float
    error_var: float
    error_root: Complex
    slope_var: float
    pulses: float
    reducer: Complex
    strangers: int


class Whitening:
    """Generalised least squares on kept entries, of which any echo is `model` times a response.

    `whitener` takes entries to terms whose weighted mean has white noise of power 1, and `to_terms`
    takes those to the response. `error_var` is the noise in each of its terms.
    """

    def __init__(self, disturbance: Disturbance, model: Complex) -> None:
        self.disturbance, self.has_spare_entries = disturbance, len(model) > model.shape[1]
        span, triangle = np.linalg.qr(disturbance.whitened(model))
        self.whitener: Complex = disturbance.whitened(span, adjoint=True).conj().T
        self.to_terms: Complex = np.linalg.inv(triangle)
        self.error_var = energy(self.to_terms) / len(triangle)

    def is_stranger(self, entries: Complex) -> bool:
        """Whether more of a line lies outside the model than inside, noise allowed for."""
        inside = energy(self.whitener @ entries)
        outside = energy(self.disturbance.whitened(entries[:, None])) - inside
        return outside > inside + 3 * (len(entries) - len(self.whitener))


def find_echoes(
    pulses: Complex, clean: Mask, model: Complex, slowest: float, fastest: float, false_alarm: float
) -> Echoes | None:
    """Search (n, entries) pulses. Any echo is `model`, of full column rank, times some response.

    Whatever is slower than `slowest`, or than the run resolves, counts as still. Noise passes for
    a line with the chance `false_alarm`. None if too few pulses are clean.
    """
    disturbance = measure_disturbance(pulses, clean)
    if disturbance is None:
        return None
    weights, whitening = disturbance.weights, Whitening(disturbance, model)
    whitener, error_var = whitening.whitener, whitening.error_var
    reducer = whitening.to_terms @ whitener

    fit = LineFit(whitener @ pulses.T, weights, slowest, fastest, false_alarm)
    fit.pursue()
    terms = fit.solve(pulses)
    movers, strangers = [], 0
    for lines in fit.groups():
        rows = fit.rows(lines)
        frequency, entries, purity = fit.principal(rows, terms[rows], whitener)
        snr = float(np.sum(np.abs(whitener @ entries) ** 2))
        if not fit.stands_out(lines, whitener @ entries):
            continue
        if whitening.is_stranger(entries):
            strangers += 1
        else:
            steady = (1 - purity - _IMPURITY) * snr < 10
            movers.append(Mover(frequency, reducer @ entries, snr, steady))

    slow = reducer @ terms[fit.slow].T @ fit.atoms[fit.slow]
    middle = float(weights @ np.arange(len(pulses)))
    offsets = np.arange(len(pulses)) - middle
    spread = float(weights @ offsets**2)
    return Echoes(
        movers=sorted(movers, key=lambda mover: mover.frequency),
        still=slow @ weights,
        slope=slow @ (weights * offsets) / spread,
        middle=middle,
        error_var=error_var,
        error_root=whitening.to_terms,
        slope_var=error_var / spread,
        pulses=float(1 / np.sum(weights**2)),
        reducer=reducer,
        strangers=strangers,
    )
