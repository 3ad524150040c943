"""The echoes in a run of pulses, told apart by their Doppler shifts, in cycles a pulse."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.disturbance import Disturbance, measure_disturbance
from hil._dsp.lines import LineFit
from hil._types import Complex, Mask


@dataclass(frozen=True)
class Mover:
    """`response` is in the terms of the model, and `error_var` is the variance of each term."""

    frequency: float
    response: Complex
    error_var: float
    snr: float


@dataclass(frozen=True)
class Echoes:
    """What moves, and at zero Doppler the `still` response and its `slope` for each pulse.

    Both hold at pulse `middle`. `reducer` takes kept entries to the terms of the model.
    `error_var` and `slope_var` are the noise in each term. `strangers` counts lines that fit no
    response, such as a tone from another transmitter.
    """

    movers: list[Mover]
    still: Complex
    slope: Complex
    middle: float
    error_var: float
    slope_var: float
    pulses: float
    reducer: Complex
    strangers: int


def find_echoes(
    pulses: Complex, clean: Mask, model: Complex, slowest: float, fastest: float
) -> Echoes | None:
    """Search (n, entries) pulses. Any echo is `model`, of full column rank, times some response.

    Whatever is slower than `slowest`, or than the run resolves, counts as still. None if too few
    pulses are clean.
    """
    disturbance = measure_disturbance(pulses, clean)
    if disturbance is None:
        return None
    weights = disturbance.weights
    span, triangle = np.linalg.qr(disturbance.whitened(model))
    whitener = disturbance.whitened(span, adjoint=True).conj().T
    reducer = np.linalg.solve(triangle, whitener)
    error_var = float(np.sum(np.abs(np.linalg.inv(triangle)) ** 2)) / len(triangle)

    fit = LineFit(whitener @ pulses.T, weights, slowest, fastest)
    fit.pursue()
    terms = fit.solve(pulses)
    movers, strangers = [], 0
    for lines in fit.groups():
        rows = fit.rows(lines)
        frequency, entries = fit.principal(rows, terms[rows], whitener)
        snr = float(np.sum(np.abs(whitener @ entries) ** 2))
        if not fit.stands_out(lines, whitener @ entries):
            continue
        if _is_stranger(entries, snr, len(triangle), disturbance):
            strangers += 1
        else:
            movers.append(Mover(frequency, reducer @ entries, error_var, snr))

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
        slope_var=error_var / spread,
        pulses=float(1 / np.sum(weights**2)),
        reducer=reducer,
        strangers=strangers,
    )


def _is_stranger(entries: Complex, snr: float, terms: int, disturbance: Disturbance) -> bool:
    """Whether more of a line lies outside the model than inside, noise allowed for."""
    outside = float(np.sum(np.abs(disturbance.whitened(entries[:, None])) ** 2)) - snr
    return outside > snr + 3 * (len(entries) - terms)
