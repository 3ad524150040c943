"""Whether comm TX is locked to the radar, and how the three streams keep pace."""

from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.steering import Fix
from hil._loop.tracked.designs import EVERY, SOLVING

_FIXES_TO_RELOCK = 3
_FIXES_TO_LOCK = _FIXES_TO_RELOCK + SOLVING + EVERY - 1
"""The first time, the design too must have been made from what the pilots show."""
_QUIET = 0.3
_LEAD_FRAMES = 4
"""Queued at comm TX to ride out a slow host. Each one delays all feedback by a frame."""
_MOST_LEAD_FRAMES = 12
_RECENT_FRAMES = 20
_LOST_SYMBOLS = 0.25
_SILENT_FRAMES = 8
"""The radar has reported nothing of this many frames that it should have heard."""
_PATIENCE_FRAMES = 24
_GIVE_UP_S = 6.0


class Lock:
    """`frame` is the next one to send. From `steered_from` on, frames carry data."""

    def __init__(self, layout: Layout) -> None:
        self.frame = 0
        self.steered_from: int | None = None
        self.restart = True
        self.relocks = self.underflows = self.fixes = 0
        self.ever = self._quiet = False
        self._give_up = round(_GIVE_UP_S / layout.frame_s)
        self._lead = _LEAD_FRAMES
        self._began = self._held_at = self._seen = self._fixed = 0
        self._lag: float | None = None

    @property
    def hopeless(self) -> bool:
        return self.frame - self._held_at > self._give_up

    @property
    def level(self) -> float:
        """Pilots out of step reach the kept samples, so a relock tries quiet ones first."""
        return _QUIET if self._quiet and self.steered_from is None else 1.0

    def begin(self) -> int:
        """The stream starts anew. Returns how many frames to queue before anything else."""
        soon = self.underflows and self.frame - self._began < _RECENT_FRAMES
        self._lead = min(self._lead + 2, _MOST_LEAD_FRAMES) if soon else _LEAD_FRAMES
        self._quiet = self.steered_from is not None
        self.relocks += self._quiet
        self.steered_from, self._lag, self.restart = None, None, False
        self._began, self._fixed, self._seen = self.frame, self.frame, 0
        return self._lead + 1  # Comm TX holds one back.

    def sent(self, underflow: bool) -> None:
        self.frame += 1
        self.underflows += underflow
        self.restart |= underflow

    def measured(self, fixes: list[Fix], position: float | None) -> None:
        """What the radar reports of one block."""
        if self._lag is None and position is not None:
            self._lag = self.frame - position
        for fix in fixes:
            self.fixes, self._seen, self._fixed = self.fixes + 1, self._seen + 1, fix.frame
            if self.steered_from is not None and fix.frame >= self.steered_from:
                if abs(fix.late) > _LOST_SYMBOLS:
                    self.restart = True
                else:
                    self._held_at = self.frame
        needed = _FIXES_TO_RELOCK if self.ever else _FIXES_TO_LOCK
        if self.steered_from is None and self._seen >= needed and not self.restart:
            self.steered_from, self.ever = self.frame, True
        allowed = _PATIENCE_FRAMES if self._lag is None else self._lag + _SILENT_FRAMES
        self.restart |= self.frame - self._fixed > allowed

    def blocks_due(self, position: float | None) -> int:
        """In this turn. A receiver that a gap put ahead waits, and a slow one catches up."""
        if position is None or self._lag is None:
            return 1
        return min(2, max(0, round(self.frame + 1 - self._lag - position)))
