"""What the radar and comm RX have in common while they receive a stream."""

from collections.abc import Callable
from typing import TypeVar

from hil._dsp.delay import holes
from hil._dsp.pulse import from_counts
from hil._dsp.spectrum import clipped_share
from hil._modes.tracked.dsp.frame_sync import ExpectedFrame, FrameFollower
from hil._modes.tracked.dsp.front_end import BoardCombiner
from hil._modes.tracked.layout import Layout
from hil._modes.tracked.messages import Frame, RxReport, RxRequest, Signalling
from hil._modes.tracked.timekeeping import Stopwatch
from hil._modes.tracked.tuning import HISTORY_FRAMES, QUEUE_BLOCKS
from hil._nodes.radio_node import RadioNode
from hil._scenario.wiring import board_rows, is_stack, station_of
from hil._threads import JobThread
from hil._types import Complex

L = TypeVar("L", bound=RxReport)


class Timetable:
    """The frames that comm TX has queued, and the design of each that carries data."""

    def __init__(self, frames: FrameFollower | BoardCombiner, design: Signalling) -> None:
        self._frames, self._design = frames, design
        self.designs: dict[int, Signalling] = {}

    def add(self, frame: Frame) -> None:
        if frame.restart:
            self._frames.restart()
        self._design = frame.design or self._design
        if frame.data:
            self.designs[frame.number] = self._design
        self.designs.pop(frame.number - HISTORY_FRAMES, None)
        roots = self._design.pilot_roots(frame.level, frame.compensated)
        self._frames.announce(
            frame.number, ExpectedFrame(frame.compensated, roots, self._design.probe)
        )


class RxStream:
    """A receiver's stream. Downloading and then processing would take longer than a block lasts."""

    def __init__(self, node: RadioNode, layout: Layout) -> None:
        self._node, self._layout, self._stopwatch = node, layout, Stopwatch()
        self._last: Complex | None = None
        self._thread = JobThread()
        scenario, role = node.scenario, node.role
        boards = station_of(scenario, role).boards if is_stack(scenario, role) else ()
        rows = board_rows(scenario, role, "rx")
        self._boards = {board.label: some for board, some in zip(boards, rows, strict=False)}
        self._start()

    def next(self) -> tuple[Complex, bool]:
        """A block in the paper's units, and the radio's overflow flag."""
        held = self._node.held
        held.captured, overflow = held.radio.receive()
        return from_counts(held.captured, self._node.step), overflow

    def overlapped(self, listen: RxRequest, work: Callable[[Complex | None], L]) -> L:
        """Download a block, and meanwhile `work` on the last."""
        if listen.restart:
            self._start()
        coming = self._thread.start(self.next)
        report = self._stopwatch.timed(work, self._last)
        self._last, report.fault = coming.result()
        if self._boards and (lost := holes(self._last, 16)).any():
            shares = {name: lost[rows].any(axis=0).mean() for name, rows in self._boards.items()}
            report.holes_s = {k: float(v) * self._layout.frame_s for k, v in shares.items() if v}
        counts = self._node.last_capture()
        report.clipped, report.counts = clipped_share(counts), counts if listen.record else None
        report.busy_s = self._stopwatch.lap()
        return report

    def _start(self) -> None:
        self._node.held.radio.start_receiving(self._layout.samples, QUEUE_BLOCKS)
