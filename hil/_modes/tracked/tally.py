"""The figures of a tracked burst, added up as it runs. Only its series grows."""

from collections import Counter, deque
from dataclasses import dataclass, replace
from operator import add

import numpy as np

from hil._dsp.measures import Interference, excess
from hil._modes.tracked.layout import Layout
from hil._modes.tracked.messages import AtCommRx, AtRadar, Baseline
from hil._modes.tracked.targets.fusion import Pulses, Update
from hil._modes.tracked.targets.recovery import RecoveryMeter
from hil._modes.tracked.windows import SeriesRecorder, SlidingWindow
from hil._nodes.messages import Plan
from hil._results import Moment, Series
from hil._types import Complex, as_pairs

_MOST_MOMENTS = 512
_MOST_SHOWN = 1536


@dataclass
class Sums:
    """Totals over the pulses since lock. `power` covers the `measured` ones that were clean."""

    pulses: int = 0
    flagged: int = 0
    lost: int = 0
    measured: float = 0.0
    power: float = 0.0
    freedom: float = 0.0
    unlocked: int = 0
    frames: int = 0
    predicted: float = 0.0
    capacity: float = 0.0
    spent: float = 0.0
    measurements: int = 0
    timing_squared: float = 0.0
    deliveries: int = 0
    bits: float = 0.0
    file_bytes: int = 0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*map(add, vars(self).values(), vars(other).values()))

    @property
    def aired(self) -> int:
        return self.pulses + self.lost

    @property
    def set_aside(self) -> float:
        return (self.flagged + self.lost) / max(self.aired, 1)

    def interference(self, baseline: Baseline) -> Interference:
        """The kept entries' variance less the noise's. At the floor it is an upper bound."""
        power = self.power / max(self.measured, 1)
        return excess(baseline.noise.like(power, self.freedom), baseline.noise)


@dataclass
class _Stretch:
    sums: Sums
    time_s: float
    seen: Update
    delivered: float | None
    feedback_delay_s: float | None
    headroom: float | None


class Tally:
    def __init__(
        self,
        method: str,
        layout: Layout,
        baseline: Baseline,
        limit_db: float,
        recovery: RecoveryMeter,
    ) -> None:
        self._method, self._layout, self._baseline = method, layout, baseline
        self.window = SlidingWindow(baseline.noise, limit_db)
        self._series, self.recovery = SeriesRecorder(baseline.noise), recovery
        self._queued: deque[tuple[int, float, float]] = deque()
        self._frame_0_s: float | None = None
        self._unmeasured = 0
        self._done, self.now, self.locking = Sums(), Sums(), Sums()
        self._seen, self.start_s = Update(), 0.0
        self.limits: Counter[str | None] = Counter()
        self._shown: dict[int, Complex] = {}
        self._stretches: list[_Stretch] = []
        self._lost = False
        self._each, self._in_last, self._waiting = 1, 0, 0

    @property
    def total(self) -> Sums:
        return self._done + self.now

    @property
    def aired(self) -> int:
        return self._done.aired + self.now.aired

    def add_frame(self, number: int, plan: Plan | None) -> None:
        """Count a frame that comm TX is asked for: of this design, or with no data."""
        self._queued.append((number, plan.eip, plan.power) if plan else (number, 0.0, 0.0))
        if plan is None:
            return
        now = self.now
        now.frames += 1
        now.predicted += plan.eip
        now.capacity += plan.capacity
        now.spent += plan.power
        self.limits[plan.limited_by] += 1

    def add_locking(self, report: AtRadar) -> None:
        self.locking += Sums(
            measured=report.freedom, power=report.freedom * report.power, freedom=report.freedom
        )

    def add_radar(self, report: AtRadar, pulses: Pulses, compensated_from: int | None) -> None:
        now = self.now
        now.lost += pulses.lost
        if report.filtered is not None:
            self.recovery.add(self.aired, report.filtered)
        for measurement in report.measurements:
            if compensated_from is not None and measurement.frame >= compensated_from:
                now.measurements += 1
                now.timing_squared += measurement.timing**2
        count, clean = len(pulses.clean), int(pulses.clean.sum())
        now.pulses += count
        now.flagged += count - clean
        heard_from = (report.position or 0) - count / self._layout.pulses
        self._lost = compensated_from is None or (self._lost and heard_from < compensated_from)
        now.unlocked += count * self._lost
        self._waiting += clean
        self._unmeasured += count
        aired_s = self.aired * self._layout.pulse_s
        if report.position is not None:
            self._frame_0_s = aired_s - report.position * self._layout.frame_s
            while self._queued and self._queued[0][0] < report.position:
                number, eip, power = self._queued.popleft()
                self._series.planned(self._span_s(number), eip, power)
        if report.freedom:
            now.measured += self._waiting
            now.power += self._waiting * report.power
            now.freedom += report.freedom
            seconds = self._unmeasured * self._layout.pulse_s
            block = self._waiting, report.power, report.freedom
            self.window.add(seconds, *block)
            self._series.measured((aired_s - seconds, aired_s), *block)
            self._waiting = self._unmeasured = 0

    def add_fusion(self, update: Update) -> None:
        self._seen.detections += update.detections
        self._seen.spectra += update.spectra
        self.recovery.score(update.bins, update.needed_from)

    def add_comm(self, report: AtCommRx) -> None:
        self.now.deliveries += len(report.deliveries)
        self.now.bits += sum(delivery.bits for delivery in report.deliveries)
        for delivery in report.deliveries:
            self._series.delivered(self._span_s(delivery.frame), delivery.bits)
        for depth, symbols in report.constellations.items():
            self._shown[depth] = np.append(self._shown.get(depth, []), symbols)[-_MOST_SHOWN:]

    def close_stretch(
        self, delivered: float | None, feedback_delay_s: float | None, headroom: float | None
    ) -> Moment:
        """End a stretch and return it. Once there are too many, neighbours are merged."""
        self._done = self.total
        time_s = self._done.aired * self._layout.pulse_s
        stretch = _Stretch(self.now, time_s, self._seen, delivered, feedback_delay_s, headroom)
        self.now, self._seen = Sums(), Update()
        if self._stretches and not stretch.sums.aired:  # What came in after the last pulse.
            last, late = self._stretches[-1], stretch.seen
            seen = Update(last.seen.detections + late.detections, last.seen.spectra + late.spectra)
            self._stretches[-1] = last = replace(stretch, sums=last.sums + stretch.sums, seen=seen)
            return self._moment(replace(last, seen=late), self._shown)
        if 0 < self._in_last < self._each:
            self._stretches[-1] = _merged(self._stretches[-1], stretch)
        else:
            if len(self._stretches) == _MOST_MOMENTS:
                halves = self._stretches[::2], self._stretches[1::2]
                self._stretches, self._each = list(map(_merged, *halves)), 2 * self._each
            self._stretches.append(stretch)
            self._in_last = 0
        self._in_last += 1
        return self._moment(stretch, {})

    def moments(self) -> list[Moment]:
        """The stretches so far, of which the last has the constellations."""
        last = self._stretches[-1:]
        return [self._moment(s, self._shown if s is last[0] else {}) for s in self._stretches]

    def series(self, link_pulses: float) -> Series:
        """The burst by quarter seconds, of which comm RX has dealt with `link_pulses`."""
        layout = self._layout
        seconds, link_s = self.aired * layout.pulse_s, link_pulses * layout.pulse_s
        return self._series.series(seconds, link_s, layout.symbols / layout.pulse_s)

    def _span_s(self, frame: int) -> tuple[float, float]:
        """When a frame is on the air. Comm RX may hear the first before the radar has placed it."""
        frame_s = self._layout.frame_s
        start_s = 0.0 if self._frame_0_s is None else self._frame_0_s + frame * frame_s
        return start_s, start_s + frame_s

    def _moment(self, stretch: _Stretch, shown: dict[int, Complex]) -> Moment:
        sums, layout, total = stretch.sums, self._layout, self._done
        planned = sums if sums.frames else total
        blocks = sums.aired if sums.unlocked else max(sums.deliveries * layout.pulses, sums.aired)
        sending = stretch.delivered is not None
        return Moment(
            method=self._method,
            time_s=stretch.time_s,
            eip=sums.interference(self._baseline).eip,
            eip_predicted=planned.predicted / max(planned.frames, 1),
            share_set_aside=sums.set_aside,
            rate=sums.bits / max(blocks * layout.symbols, 1),
            locked=not sums.unlocked,
            inr_db=sums.interference(self._baseline).inr_db,
            feedback_delay_s=stretch.feedback_delay_s,
            headroom=stretch.headroom,
            start_s=self.start_s,
            detections=stretch.seen.detections,
            spectra=stretch.seen.spectra,
            goodput_bits_s=8 * sums.file_bytes / max(sums.aired, 1) / layout.pulse_s
            if sending
            else None,
            delivered=stretch.delivered,
            constellations={depth: as_pairs(np.round(some, 3)) for depth, some in shown.items()},
        )


def _merged(first: _Stretch, second: _Stretch) -> _Stretch:
    seen = second.seen if second.seen.spectra or second.seen.detections else first.seen
    return replace(second, sums=first.sums + second.sums, seen=seen)
