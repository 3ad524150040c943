"""From a capture of one sender's sounding frame to its channel."""

import numpy as np
from msgspec.structs import replace

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate, estimate_link
from hil._dsp.frames import GUARD, SILENCE, SoundingFrame
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, Wideband
from hil._types import Complex

_MOST_PPM = 100
"""How far apart two free-running oscillators are searched for."""
_MOST_OFFSET = 0.8
"""Beyond this many symbol rates the signal would leave the captured band."""
_SETTLE = 8 * GUARD


def clock_error(offset: float, carrier: float) -> float:
    """How much faster a sender's clock runs, from its carrier offset: one crystal drives both."""
    return offset / (carrier + INTERMEDIATE)


def sound(
    samples: Complex, oversampling: int, frame: SoundingFrame, free_carrier: float | None
) -> LinkEstimate:
    """Find the frame and estimate the channel. Raises `NotHeard`.

    `free_carrier` is the carrier over the symbol rate if the two ends run free, and else None.
    """
    capture, offset, spacing = Wideband(samples, oversampling), 0.0, 1.0
    known, sync = frame.known, frame.sync
    if free_carrier is not None:
        head = samples[:, : (frame.length + sync.shape[1] + 2 * EDGE) * oversampling]
        reach = min(_MOST_PPM * 1e-6 * free_carrier, _MOST_OFFSET)
        offset = search.find_offset(Wideband(head, oversampling), sync, reach)
    stream = capture.filtered(offset)
    span = min(frame.length, stream.length - frame.length - EDGE)
    start = search.refine_time(stream, sync, search.find_time(stream, sync, EDGE, span))
    if not search.is_heard(stream.at(start + np.arange(sync.shape[1])), sync):
        raise search.NotHeard
    if free_carrier is not None:
        spacing = 1 / (1 + clock_error(offset, free_carrier))
        offset += _remaining_offset(stream.at(start + spacing * np.arange(known.shape[1])), frame)
        spacing = 1 / (1 + clock_error(offset, free_carrier))
        stream = capture.filtered(offset)
    start = search.refine_time(stream, known, start, spacing)

    received = stream.at(start + spacing * np.arange(frame.length)).astype(np.complex128)
    silence = received[:, known.shape[1] + _SETTLE : -_SETTLE]
    noise_var = search.energy(silence) / silence.size
    estimate = estimate_link(received[:, : known.shape[1]], known, frame.pilots.shape[1], noise_var)
    return replace(estimate, offset=offset)


def _remaining_offset(received: Complex, frame: SoundingFrame) -> float:
    """Sharpen the offset over ever longer stretches, each unambiguous thanks to the last."""
    known, offset, length = frame.known, 0.0, frame.sync.shape[1]
    while True:
        part, times = received[:, :length], np.arange(length)
        inverse = np.linalg.qr(known[:, :length].conj().T)[0]

        def height(
            trial: float, part: Complex = part, times: Complex = times, basis: Complex = inverse
        ) -> float:
            return search.energy((part * np.exp(-2j * np.pi * trial * times)) @ basis)

        offset = search.climb(height, offset, 0.25 / length)
        if length == known.shape[1]:
            return offset
        length = min(4 * length, known.shape[1])


def signal_to_noise(stream: Stream, frame: SoundingFrame) -> float:
    """The power while the frame is on over that in its silence, less 1. It needs no search."""
    power = (np.abs(stream.points[:, EDGE * RATE :: RATE][:, : frame.length]) ** 2).sum(axis=0)
    running = np.cumsum(np.concatenate([[0], power, power]), dtype=np.float64)

    def means(width: int) -> Complex:
        window: Complex = (running[width:] - running[:-width]) / width
        return window

    loud = means(frame.known.shape[1]).max()
    quiet = means(SILENCE - 2 * _SETTLE).min()
    return float(loud / max(quiet, 1e-30) - 1)
