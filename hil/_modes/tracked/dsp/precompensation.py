"""Keeping comm TX on the radar's carrier and symbol clock, from feedback that comes late.

One crystal drives a radio's carrier and its sample clock, so the carrier offset gives the clock's
rate very finely. A line through the latest offsets predicts both, and the timing that the radar
measures has only to fix where the frames start.
"""

import statistics
from collections import deque
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from msgspec import Struct

from hil._dsp.sounding import clock_error
from hil._modes.tracked.layout import PILOT_SPACING, Layout
from hil._modes.tracked.tuning import CARRIER_FRAMES, HISTORY_FRAMES, TIMING_FRAMES
from hil._types import Real


class SyncMeasurement(Struct):
    """How a frame arrived at the radar: `timing` in symbols, `offset` in cycles a symbol.

    Out of step, `timing` is that of comm TX's latest board, and each came so many symbols
    `earlier`. In step, a frame has `slipped` if a board's part of it was not in its place.
    """

    frame: int
    timing: float
    offset: float
    earlier: tuple[float, ...] = ()
    slipped: bool = False


@dataclass(frozen=True)
class Correction:
    """How to send one frame. Times are in symbols of comm TX's own clock.

    At `middle` its carrier is `offset` above the radar's, and rises by `cfo_drift` in a symbol.
    One of the radar's symbols lasts `stretch` of its own. Each of several boards is held back by
    its `delays` in samples.
    """

    middle: float
    offset: float
    cfo_drift: float
    stretch: float
    delays: tuple[int, ...] = ()


class Precompensation:
    """Keeps comm TX on the radar's clock and carrier. `carrier` is in symbol rates. `offset` is the
    last that is known, as from sounding.

    Comm TX's LO is set `retune` above the radar's, and that part of a CFO moves no clock.
    """

    def __init__(self, layout: Layout, carrier: float, offset: float, retune: float = 0.0) -> None:
        self._layout, self._carrier, self._retune = layout, carrier + retune, retune
        self._last = Correction(0.0, offset, 0.0, 1.0)
        self._ambiguity = 1 / (PILOT_SPACING * layout.period)
        self._sent: dict[int, Correction] = {}
        self._seen: deque[tuple[int, float, float]] = deque(maxlen=CARRIER_FRAMES)
        self._earlier: list[Real] = []

    @property
    def drift_ppm_s(self) -> float:
        """How fast the two crystals are moving apart."""
        return 1e6 * clock_error(self._last.cfo_drift, self._carrier) * self._layout.symbol_rate_hz

    def restart(self, first: float) -> None:
        """The stream begins anew, with a frame at `first`. The timing is lost, the carrier not."""
        last = self._last
        self._last = Correction(
            first - self._layout.length / 2, last.offset, last.cfo_drift, last.stretch
        )
        self._sent.clear()
        self._seen.clear()
        self._earlier.clear()

    def correct(self, measurement: SyncMeasurement) -> None:
        if sent := self._sent.get(measurement.frame):
            middle = sent.middle - measurement.timing * sent.stretch
            self._seen.append((measurement.frame, sent.offset + measurement.offset, middle))
            if measurement.earlier:
                samples = sent.stretch * self._layout.oversampling
                self._earlier.append(samples * np.array(measurement.earlier))

    def correction(self, frame: int, compensated: bool) -> Correction:
        """How to send a frame. Unless `compensated`, it follows the last without a step."""
        length, last = self._layout.length, self._last
        offset, cfo_drift = last.offset + last.cfo_drift * length, last.cfo_drift
        middle = last.middle + length * self._stretch(offset - cfo_drift * length / 2)
        if compensated and len(self._seen) > 1:
            frames, offsets, middles = np.array(self._seen).T
            ago = length * (frame - frames)
            slope, offset = _line(frames - frame, offsets, self._ambiguity)
            cfo_drift = slope / length
            crystals = offset - self._retune - cfo_drift * ago / 2
            due = middles + ago * (1 + clock_error(1, self._carrier) * crystals)
            # Any of the radar's pulses will do, so older ones count modulo its period.
            period = self._layout.period * self._stretch(offset)
            apart = (due[-TIMING_FRAMES:] - due[-1] + period / 2) % period - period / 2
            middle = due[-1] + apart.mean()
        delays = np.median(self._earlier, axis=0) if compensated and self._earlier else ()
        correction = Correction(
            float(middle),
            float(offset),
            float(cfo_drift),
            self._stretch(offset),
            tuple(map(round, delays)),
        )
        self._last = self._sent[frame] = correction
        self._sent.pop(frame - HISTORY_FRAMES, None)
        return correction

    def _stretch(self, offset: float) -> float:
        return 1 + clock_error(float(offset) - self._retune, self._carrier)


def _line(x: Real, y: Real, ambiguity: float) -> tuple[float, float]:
    """The slope and intercept, where a few of `y` may be off by whole `ambiguity`s."""
    xs, ys = x.tolist(), y.tolist()
    pairs = combinations(zip(xs, ys, strict=True), 2)
    level = y - x * statistics.median((y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairs)
    slips = np.rint((level - statistics.median(level.tolist())) / ambiguity)
    return statistics.linear_regression(xs, (y - ambiguity * slips).tolist())
