"""Whether comm TX is locked to the radar, and so what its next frame is to be."""

import math
import statistics
from collections import deque

from msgspec import Struct

from hil._modes.tracked import tuning
from hil._modes.tracked.dsp.precompensation import SyncMeasurement


class Order(Struct):
    """What a node's next call does: `restart` its stream, and for comm TX the kind of frame."""

    restart: bool = False
    compensated: bool = False
    data: bool = False
    level: float = 1.0


class Lock:
    """The link's sync state. `frame` is the next to send, in step from `compensated_from` on.

    `lead` is the length of comm TX's queue, and `held_s` when a frame was last found in step.
    """

    def __init__(self, frame_s: float) -> None:
        self.frame, self.lead, self._frame_s = 0, tuning.LEAD_FRAMES, frame_s
        self.compensated_from: int | None = None
        self.relocks = self.underflows = self.measurements = 0
        self.held_s, self.ever = 0.0, False
        self._lost, self._boost, self._underflow_s = True, 1.0, -math.inf
        self._began = self._seen = self._silent = self._trained = 0
        self._lags: deque[int] = deque(maxlen=32)

    @property
    def feedback_delay_s(self) -> float | None:
        """The recent delay from a frame that the radar measured to the first to act on it."""
        return statistics.median(self._lags) * self._frame_s if self._lags else None

    def order(self, out_of_step: float, in_step: float, most: float = math.inf) -> Order:
        """Comm TX's next order. Bare pilots are as quiet as the radar can still hear.

        The arguments are the first design's I/N at full level. A null lets the pilots rise as soon
        as they are in step. Out of step, their I/N stays under `most`.
        """
        seen = self.compensated_from is not None or self._seen >= tuning.SYNC_FRAMES
        compensated = seen and not self._lost
        if compensated and (self.ever or self._trained >= tuning.TRAINING_FRAMES):
            return Order(compensated=True, data=True)
        level = math.sqrt(tuning.LOCK_SNR / max(in_step if compensated else out_of_step, 1e-30))
        loudest = 1.0 if compensated else min(math.sqrt(most / max(out_of_step, 1e-30)), 1.0)
        return Order(self._lost, compensated, False, min(self._boost * level, loudest))

    def ordered(self, order: Order) -> int:
        """Returns the frame's number."""
        if order.restart:
            self.relocks += self.ever and self.compensated_from is not None
            self.compensated_from, self._lost = None, False
            self._began, self._seen, self._silent = self.frame, 0, 0
        if order.compensated and self.compensated_from is None:
            self.compensated_from = self.frame
        self.ever |= order.data
        self.frame += 1
        return self.frame - 1

    def ran_dry(self, time_s: float, stall_s: float) -> None:
        """Note an underflow at comm TX, after `stall_s` between two frames."""
        self.underflows += 1
        self._lost |= self.frame - 1 > self._began
        brief = 1.5 < stall_s / self._frame_s < self.lead + 3
        again, self._underflow_s = time_s - self._underflow_s < tuning.RECENT_S, time_s
        if not again:
            self.lead = tuning.LEAD_FRAMES
        elif brief:
            self.lead = min(self.lead + 2, tuning.MOST_LEAD_FRAMES)

    def measured(self, measurements: list[SyncMeasurement], time_s: float) -> None:
        """What the radar reports of one block."""
        self._silent += 1
        for each in (each for each in measurements if each.frame >= self._began):
            self.measurements, self._seen, self._silent = self.measurements + 1, self._seen + 1, 0
            self._lags.append(self.frame - each.frame)
            if self.compensated_from is not None and each.frame >= self.compensated_from:
                self._trained += 1
                self._lost |= each.slipped or abs(each.timing) > tuning.LOST_SYMBOLS
                self.held_s = self.held_s if self._lost else time_s
        allowed = tuning.SILENT_BLOCKS if self._seen else tuning.PATIENCE_BLOCKS
        if self._silent > allowed and not self._lost:
            self._lost = True
            self._boost *= tuning.LOUDER if self.compensated_from is None else 1.0
