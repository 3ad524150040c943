"""From a capture of one sender's sounding frame to its channel."""

from functools import partial

import numpy as np
from msgspec.structs import replace

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate, estimate_link
from hil._dsp.frames import GUARD, SILENCE, SoundingFrame
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, Wideband
from hil._types import Complex, Real

_MOST_PPM = 100
"""How far apart two free-running oscillators are searched for."""
_MOST_OFFSET = 0.8
"""Beyond this many symbol rates the signal would leave the captured band."""
_SETTLE = 8 * GUARD


def clock_error(offset: float, carrier: float) -> float:
    """How much faster a sender's clock runs, from its carrier offset: one crystal drives both."""
    return offset / (carrier + INTERMEDIATE)


def reach_ppm(carrier: float) -> float:
    """How far apart two oscillators may be, for a carrier given in symbol rates."""
    return min(_MOST_PPM, 1e6 * _MOST_OFFSET / carrier)


def sound(
    samples: Complex,
    oversampling: int,
    frame: SoundingFrame,
    free_carrier: float | None,
    silence: int = SILENCE,
) -> LinkEstimate:
    """Find the frame and estimate the channel. Raises `NotHeard`.

    `free_carrier` is the carrier over the symbol rate if the two ends run free, and else None.
    The noise is measured in the `silence` symbols that follow the pilots.
    """
    capture, offset, spacing = Wideband(samples, oversampling), 0.0, 1.0
    known, sync = frame.known, frame.sync
    if free_carrier is not None:
        head = samples[:, : (frame.length + sync.shape[1] + 2 * EDGE) * oversampling]
        reach = 1e-6 * reach_ppm(free_carrier) * free_carrier
        offset = search.find_offset(Wideband(head, oversampling), sync, reach)
    stream = capture.filtered(offset)
    whole = known.shape[1] + silence
    span = min(frame.length, stream.length - whole - EDGE)
    start = search.refine_time(stream, sync, search.find_time(stream, sync, EDGE, span))
    if not search.is_heard(stream.at(start + np.arange(sync.shape[1])), sync):
        raise search.NotHeard
    if free_carrier is not None:
        spacing = 1 / (1 + clock_error(offset, free_carrier))
        offset += _remaining_offset(stream.at(start + spacing * np.arange(known.shape[1])), frame)
        spacing = 1 / (1 + clock_error(offset, free_carrier))
        stream = capture.filtered(offset)
    start = search.refine_time(stream, known, start, spacing)

    received = stream.at(start + spacing * np.arange(whole)).astype(np.complex128)
    quiet = received[:, known.shape[1] + _SETTLE : -_SETTLE]
    noise_var = search.energy(quiet) / quiet.size
    estimate = estimate_link(received[:, : known.shape[1]], known, frame.pilots.shape[1], noise_var)
    return replace(estimate, offset=offset)


def _remaining_offset(received: Complex, frame: SoundingFrame) -> float:
    """Sharpen the offset over ever longer stretches, each unambiguous thanks to the last."""
    known, offset, length = frame.known, 0.0, frame.sync.shape[1]
    while True:
        basis = np.linalg.qr(known[:, :length].conj().T)[0]
        offset = search.climb(partial(_explained, received, basis), offset, 0.25 / length)
        if length == known.shape[1]:
            return offset
        length = min(4 * length, known.shape[1])


def _explained(received: Complex, basis: Complex, offset: float) -> float:
    turned = received[:, : len(basis)] * np.exp(-2j * np.pi * offset * np.arange(len(basis)))
    return search.energy(turned @ basis)


def signal_to_noise(stream: Stream, frame: SoundingFrame) -> float:
    """The power while the frame is on over that in its silence, less 1. It needs no search."""
    power = np.tile(symbol_powers(stream)[EDGE : EDGE + frame.length], 2)
    loud = window_means(power, frame.known.shape[1]).max()
    quiet = window_means(power, SILENCE - 2 * _SETTLE).min()
    return float(loud / max(quiet, 1e-30) - 1)


def symbol_powers(stream: Stream) -> Real:
    powers: Real = (np.abs(stream.points[:, ::RATE]) ** 2).sum(axis=0)
    return powers


def window_means(values: Real, width: int) -> Real:
    running = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
    means: Real = (running[width:] - running[:-width]) / width
    return means
