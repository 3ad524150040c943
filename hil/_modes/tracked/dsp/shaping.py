"""Frames of symbols to comm TX's samples, with timing and carrier pre-compensation."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from hil._dsp.frames import capture_symbols
from hil._dsp.pulse import BAND_EDGE, EDGE, INTERMEDIATE, RATE, Stream, phasors, shaped
from hil._modes.tracked.dsp.precompensation import Correction
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Real

_MARGIN, _RUN = 2 * EDGE, 64


class Shaper:
    """The pulse shaping of one stream, from its first sample. Frames add where they overlap.

    The antennas of several boards were sounded with these `delays`. Each start draws the whole
    samples of those anew. The fraction stays, and is taken out from the first frame on.
    """

    def __init__(self, layout: Layout, delays: Sequence[float] = ()) -> None:
        self._layout, self._boards = layout, layout.boards or (slice(None),)
        samples = layout.oversampling * np.array([delays[k.start] for k in layout.boards] or [0.0])
        self._fractions = samples - np.rint(samples)
        self._reach = EDGE + layout.period
        self.first = float(layout.length // 4 + 2 * self._reach)
        """Where the first frame begins, so that a block's end is not near a frame's for long."""
        self._pending = np.zeros((layout.antennas, 0), np.complex64)
        self._sent = 0
        self._cycles, self._rotated_at = 0.0, 0.0

    def add(self, blocks: Complex, correction: Correction) -> Iterator[Complex]:
        """Take (pulses, antennas, L or more) symbols. Yields the radio's complete blocks."""
        layout, oversampling = self._layout, self._layout.oversampling
        half = layout.length / 2 * correction.stretch
        start = max(self._sent, int((correction.middle - half - EDGE) * oversampling))
        stop = int((correction.middle + half + EDGE) * oversampling)
        began = start / oversampling - correction.middle
        first = began / correction.stretch + layout.length / 2 + _MARGIN
        # A stream counts RATE points to a symbol, and this one has more.
        first *= oversampling / RATE
        points = self._shaped(blocks).points

        def cycles(since: Real | float) -> Real | float:
            return since * (
                INTERMEDIATE
                - (correction.offset + correction.cfo_drift * since / 2) / correction.stretch
            )

        at_middle = self._cycles - cycles(self._rotated_at - correction.middle)
        # Within a run of samples the carrier's frequency is that of the frame's middle.
        runs = began + np.arange(0, stop - start, _RUN) / oversampling
        within = phasors(np.asarray(cycles(np.arange(_RUN) / oversampling)))
        between = phasors(np.asarray(at_middle + cycles(runs)))
        carrier = np.outer(between, within).ravel()[: stop - start]
        self._cycles, self._rotated_at = (
            float(at_middle + cycles(half)) % 1,
            correction.middle + half,
        )

        earlier, delays = self._pending, correction.delays or (0,) * len(self._boards)
        length = max(stop + max(delays) - self._sent, earlier.shape[1])
        self._pending = np.zeros((len(earlier), length), "F")
        self._pending[:, : earlier.shape[1]] = earlier
        for rows, fraction, delay in zip(self._boards, self._fractions, delays, strict=True):
            early = first + fraction / RATE
            samples = Stream(points[rows]).along(early, 1 / correction.stretch, stop - start)
            samples *= carrier * phasors(np.asarray(cycles(fraction / oversampling)))
            self._pending[rows, start + delay - self._sent :][:, : stop - start] += samples
        settled = (correction.middle + half - self._reach) * oversampling
        while self._sent + layout.samples <= settled:
            block, self._pending = np.hsplit(self._pending, [layout.samples])
            self._sent += layout.samples
            yield block

    def _shaped(self, blocks: Complex) -> Stream:
        """The blocks at the radio's rate, with the first symbol `_MARGIN` in."""
        layout = self._layout
        length = capture_symbols(layout.length)
        train = np.zeros((layout.antennas, length), np.complex64)
        frame = train[:, _MARGIN : _MARGIN + layout.length].reshape(len(train), -1, layout.period)
        frame[..., : blocks.shape[2]] = blocks.swapaxes(0, 1)
        top, lines = int(BAND_EDGE * length), fft.fft(train, norm="forward")
        lines = np.concatenate([lines[:, -top:], lines[:, : top + 1]], axis=1)
        return Stream(shaped(lines, length, layout.oversampling))
