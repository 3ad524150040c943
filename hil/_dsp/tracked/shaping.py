"""Frames of symbols to comm TX's samples, resampled and turned as the steering says."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hil._dsp.frames import GUARD, capture_symbols
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, band, phasors
from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.steering import Course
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
        self._turns, self._turned_at = 0.0, 0.0

    def add(self, blocks: Complex, course: Course) -> Iterator[Complex]:
        """Take (pulses, antennas, L) symbols. Yields the radio's blocks that are now complete."""
        layout, oversampling = self._layout, self._layout.oversampling
        half = layout.length / 2 * course.stretch
        start = max(self._sent, int((course.middle - half - EDGE) * oversampling))
        stop = int((course.middle + half + EDGE) * oversampling)
        since = np.arange(start, stop) / oversampling - course.middle
        samples = self._shaped(blocks).at(since / course.stretch + layout.length / 2)

        def turns(since: Real | float) -> Real | float:
            return since * (
                INTERMEDIATE - (course.offset + course.ramp * since / 2) / course.stretch
            )

        at_middle = self._turns - turns(self._turned_at - course.middle)
        samples *= phasors(np.asarray(at_middle + turns(since)))
        self._turns, self._turned_at = float(at_middle + turns(half)) % 1, course.middle + half

        more = stop - self._sent - self._pending.shape[1]
        self._pending = np.pad(self._pending, ((0, 0), (0, max(more, 0))))
        self._pending[:, start - self._sent : stop - self._sent] += samples
        settled = (course.middle + half - self._reach) * oversampling
        while self._sent + layout.samples <= settled:
            block, self._pending = np.hsplit(self._pending, [layout.samples])
            self._sent += layout.samples
            yield block

    def _shaped(self, blocks: Complex) -> Stream:
        train = np.pad(blocks.astype(np.complex64), ((0, 0), (0, 0), (0, GUARD)))
        length = capture_symbols(self._layout.length)
        bins, response = band(length)
        spectrum = np.zeros((self._layout.antennas, length * RATE), np.complex64)
        lines = fft.fft(train.swapaxes(0, 1).reshape(len(spectrum), -1), length, norm="forward")
        spectrum[:, bins] = lines.take(bins, axis=1, mode="wrap") * response.astype(np.float32)
        return Stream(fft.ifft(spectrum, norm="forward", overwrite_x=True))
