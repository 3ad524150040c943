"""Frames of symbols to comm TX's samples, with timing and carrier pre-compensation."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hil._dsp.frames import capture_symbols
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, band, phasors
from hil._modes.tracked.dsp.precompensation import Correction
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Real


class Shaper:
    """One stream, from its first sample. Frames are added where they overlap."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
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
        since = np.arange(start, stop) / oversampling - correction.middle
        samples = self._shaped(blocks).at(since / correction.stretch + layout.length / 2)

        def cycles(since: Real | float) -> Real | float:
            return since * (
                INTERMEDIATE
                - (correction.offset + correction.cfo_drift * since / 2) / correction.stretch
            )

        at_middle = self._cycles - cycles(self._rotated_at - correction.middle)
        samples *= phasors(np.asarray(at_middle + cycles(since)))
        self._cycles, self._rotated_at = (
            float(at_middle + cycles(half)) % 1,
            correction.middle + half,
        )

        more = stop - self._sent - self._pending.shape[1]
        self._pending = np.pad(self._pending, ((0, 0), (0, max(more, 0))))
        self._pending[:, start - self._sent : stop - self._sent] += samples
        settled = (correction.middle + half - self._reach) * oversampling
        while self._sent + layout.samples <= settled:
            block, self._pending = np.hsplit(self._pending, [layout.samples])
            self._sent += layout.samples
            yield block

    def _shaped(self, blocks: Complex) -> Stream:
        guard = self._layout.period - blocks.shape[2]
        train = np.pad(blocks.astype(np.complex64), ((0, 0), (0, 0), (0, guard)))
        length = capture_symbols(self._layout.length)
        bins, response = band(length)
        spectrum = np.zeros((self._layout.antennas, length * RATE), np.complex64)
        lines = fft.fft(train.swapaxes(0, 1).reshape(len(spectrum), -1), length, norm="forward")
        spectrum[:, bins] = lines.take(bins, axis=1, mode="wrap") * response.astype(np.float32)
        return Stream(fft.ifft(spectrum, norm="forward", overwrite_x=True))
