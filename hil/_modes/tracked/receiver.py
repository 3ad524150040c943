"""What the radar and comm RX have in common while they receive a stream."""

from hil._dsp.pulse import from_counts
from hil._dsp.spectrum import clipped_share
from hil._modes.tracked.dsp.frame_sync import Announced, FrameFollower
from hil._modes.tracked.messages import Frame, Signalling
from hil._modes.tracked.tuning import HISTORY_FRAMES
from hil._nodes.radio_node import RadioNode
from hil._types import Complex


class Timetable:
    """The frames that comm TX has queued, each with its design."""

    def __init__(self, frames: FrameFollower, design: Signalling) -> None:
        self._frames, self._design = frames, design
        self.designs: dict[int, Signalling] = {}

    def add(self, frame: Frame) -> None:
        if frame.restart:
            self._frames.restart()
        self._design = self.designs[frame.number] = frame.design or self._design
        self.designs.pop(frame.number - HISTORY_FRAMES, None)
        roots = frame.level * self._design.roots
        self._frames.announce(frame.number, Announced(frame.compensated, roots))


def next_block(node: RadioNode) -> tuple[Complex, bool, float]:
    """Its samples in the paper's units, the radio's overflow flag, and the share clipped."""
    held = node.held
    held.captured, overflow = held.radio.receive()
    return from_counts(held.captured, node.step), overflow, clipped_share(held.captured)
