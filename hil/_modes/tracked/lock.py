"""Whether comm TX is locked to the radar, and how the three streams keep pace."""

from hil._modes.tracked import tuning
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.layout import Layout


class Lock:
    """`frame` is the next one to send. From `compensated_from` on, frames carry data."""

    def __init__(self, layout: Layout) -> None:
        self.frame = 0
        self.compensated_from: int | None = None
        self.restart = True
        self.relocks = self.underflows = self.measurements = 0
        self.ever = self._quiet = False
        self._give_up = layout.frames(tuning.GIVE_UP_S)
        self._lead = tuning.LEAD_FRAMES
        self._began = self._held_at = self._seen = self._fixed = 0
        self._lag: float | None = None

    @property
    def hopeless(self) -> bool:
        return self.frame - self._held_at > self._give_up

    @property
    def level(self) -> float:
        """Pilots out of step reach the kept samples, so a relock tries quiet ones first."""
        return tuning.RELOCK_LEVEL if self._quiet and self.compensated_from is None else 1.0

    def begin(self) -> int:
        """The stream starts anew. Returns how many frames to queue before anything else."""
        soon = self.underflows and self.frame - self._began < tuning.RECENT_FRAMES
        self._lead = min(self._lead + 2, tuning.MOST_LEAD_FRAMES) if soon else tuning.LEAD_FRAMES
        self._quiet = self.compensated_from is not None
        self.relocks += self._quiet
        self.compensated_from, self._lag, self.restart = None, None, False
        self._began, self._fixed, self._seen = self.frame, self.frame, 0
        return self._lead + 1  # Comm TX holds one back.

    def sent(self, underflow: bool) -> None:
        self.frame += 1
        self.underflows += underflow
        self.restart |= underflow

    def measured(self, measurements: list[SyncMeasurement], position: float | None) -> None:
        """What the radar reports of one block."""
        if self._lag is None and position is not None:
            self._lag = self.frame - position
        for measurement in measurements:
            self.measurements, self._seen, self._fixed = (
                self.measurements + 1,
                self._seen + 1,
                measurement.frame,
            )
            if self.compensated_from is not None and measurement.frame >= self.compensated_from:
                if abs(measurement.timing) > tuning.LOST_SYMBOLS:
                    self.restart = True
                else:
                    self._held_at = self.frame
        needed = tuning.RELOCK_FRAMES if self.ever else tuning.LOCK_FRAMES
        if self.compensated_from is None and self._seen >= needed and not self.restart:
            self.compensated_from, self.ever = self.frame, True
        allowed = tuning.PATIENCE_FRAMES if self._lag is None else self._lag + tuning.SILENT_FRAMES
        self.restart |= self.frame - self._fixed > allowed

    def blocks_due(self, position: float | None) -> int:
        """In this iteration. A receiver that a gap put ahead waits, and a slow one catches up."""
        if position is None or self._lag is None:
            return 1
        return min(2, max(0, round(self.frame + 1 - self._lag - position)))
