"""The order of calls in runs of format 2, which did not record it. For replay only.

All three nodes went in lock step, so the order follows from what the radar measured. The numbers
here are part of that format.
"""

from hil._loop.context import Context
from hil._modes.tracked.burst import TrackedBurst
from hil._modes.tracked.lock import Order
from hil._modes.tracked.messages import AtRadar, RxReport


def follow_format_2(burst: TrackedBurst, context: Context) -> None:
    _LockStep(burst, context).run()


class _LockStep:
    def __init__(self, burst: TrackedBurst, context: Context) -> None:
        self._burst, self._event, self._lock = burst, context.journal.event, burst.lock
        self._calls = dict.fromkeys(burst.tapes, 0)
        self._positions: dict[str, float | None] = dict.fromkeys(burst.tapes)
        self._lag: float | None = None
        self._expected: float | None = None
        self._restart, self._locked, self._level = True, False, 1.0
        self._lead = self._began = self._fixed = self._seen = 0

    def run(self) -> None:
        for role in ("radar", "radar", "comm_rx"):
            self._receive(role)
        while self._left("radar"):
            if self._restart:
                self._begin()
            due = {role: self._due(role) for role in self._calls}
            self._send()
            for role, count in due.items():
                for _ in range(min(count, self._left(role))):
                    self._receive(role)
        for _ in range(self._left("comm_rx")):
            self._receive("comm_rx")

    def _left(self, role: str) -> int:
        """The calls that a role has left. A block is worked on in the call after its own."""
        return self._burst.tapes[role].samples // self._burst.layout.samples + 1 - self._calls[role]

    def _due(self, role: str) -> int:
        position = self._positions[role]
        if position is None or self._lag is None:
            return 1
        return min(2, max(0, round(self._lock.frame + 1 - self._lag - position)))

    def _begin(self) -> None:
        frame = self._lock.frame
        soon = self._lock.underflows and frame - self._began < 20
        self._lead = min(self._lead + 2, 12) if soon else 4
        self._level = 0.3 if self._locked else 1.0
        self._restart, self._locked, self._lag, self._expected = False, False, None, None
        self._began, self._fixed, self._seen = frame, frame, 0
        for k in range(self._lead + 1):
            self._send(restart=not k)

    def _send(self, restart: bool = False) -> None:
        order = Order(restart, self._locked, self._locked, 1.0 if self._locked else self._level)
        sent = self._burst.ask("comm_tx", order).result()
        sent.fault = self._event(f"underflow-{self._lock.frame - 1:06d}", False)
        self._restart |= sent.fault
        self._burst.take("comm_tx", sent, 0.0)

    def _receive(self, role: str) -> None:
        report: RxReport = self._burst.ask(role, Order()).result()
        self._calls[role] += 1
        report.fault = self._event(f"overflow-{role}-{self._calls[role]:06d}", False)
        self._positions[role] = report.position and report.position + (role == "comm_rx")
        if isinstance(report, AtRadar):
            self._measured(report)
        self._burst.take(role, report, 0.0)

    def _measured(self, report: AtRadar) -> None:
        frame, pulses = self._lock.frame, self._burst.layout.pulses
        if self._lag is None and report.position is not None:
            self._lag = frame - report.position
        for each in report.measurements:
            self._seen, self._fixed = self._seen + 1, each.frame
            if self._locked and each.frame >= (self._lock.compensated_from or frame):
                self._restart |= abs(each.timing) > 0.25
        self._locked |= self._seen >= (3 if self._lock.ever else 8) and not self._restart
        self._restart |= frame - self._fixed > (24 if self._lag is None else self._lag + 8)
        if report.pulses is not None and self._expected is not None:
            self._expected += len(report.pulses.clean)
        if report.pulses is not None and report.position is not None and report.measurements:
            place = report.position * pulses
            self._burst.lost += max(0, round(place - (self._expected or place)))
            self._expected = place
