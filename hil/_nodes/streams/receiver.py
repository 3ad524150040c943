"""What the radar and comm RX have in common while they receive a stream."""

from hil._dsp.pulse import from_counts
from hil._dsp.spectrum import Spectrum, clipped_share, power_spectrum
from hil._dsp.tracked.frames import Announced, FrameFollower
from hil._dsp.tracked.layout import Layout
from hil._net.crew import remote
from hil._nodes.radio_node import RadioNode
from hil._nodes.streams.messages import QUEUE_BLOCKS, Frame, Signalling
from hil._scenario import units
from hil._types import Complex

_REMEMBERED = 64


class Timetable:
    """The frames that comm TX has queued, each with its design."""

    def __init__(self, frames: FrameFollower, design: Signalling) -> None:
        self._frames, self._design = frames, design
        self.designs: dict[int, Signalling] = {}

    def add(self, frame: Frame) -> None:
        if frame.restart:
            self._frames.restart()
        self._design = self.designs[frame.number] = frame.design or self._design
        self.designs.pop(frame.number - _REMEMBERED, None)
        roots = frame.level * self._design.roots
        self._frames.announce(frame.number, Announced(frame.steered, roots))


class StreamReceiver(RadioNode):
    @remote
    def end_stream(self) -> Spectrum:
        """Returns the spectrum of the last block."""
        self._held.radio.stop_receiving()
        return power_spectrum(self.last_capture(), self._scenario.radio.sample_rate_hz)

    def _start_receiving(self, layout: Layout) -> None:
        self._held.radio.start_receiving(layout.samples, QUEUE_BLOCKS)

    def _next_block(self) -> tuple[Complex, bool, float]:
        """Its samples in the paper's units, the radio's overflow flag, and the share clipped."""
        held = self._held
        held.captured, overflow = held.radio.receive()
        scale = units.adc_count(held.scenario, self.ROLE, held.rx_gain_db)
        return from_counts(held.captured, scale), overflow, clipped_share(held.captured)
