"""The comm transmitter as a stream, steered onto the radar's clock and carrier."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hil._dsp.modem import Words, encode_frame
from hil._dsp.spectrum import beyond_full_scale
from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.shaping import Shaper
from hil._dsp.tracked.steering import Fix, Steering
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._net.services import in_background
from hil._nodes.comm_tx import CommTx
from hil._nodes.streams.messages import QUEUE_BLOCKS, Frame, Sent, Signalling
from hil._scenario import units
from hil._scenario.streams import stream_layout
from hil._types import Complex


@dataclass
class _Sending:
    layout: Layout
    steering: Steering
    shaper: Shaper
    design: Signalling
    waiting: list[Complex] = field(default_factory=list)


class StreamingCommTx(CommTx):
    _sending: _Sending | None = None

    @remote
    def begin_stream(self, design: Signalling, offset: float) -> None:
        """`offset` is this radio's carrier above the radar's, as sounded."""
        layout = stream_layout(self._scenario)
        steering = Steering(layout, units.carrier(self._scenario), offset)
        self._sending = _Sending(layout, steering, Shaper(layout), design)

    @remote
    def send_frame(self, frame: Frame, fixes: list[Fix], words: Words | None) -> Sent:
        """Make one frame, and meanwhile queue the last. `fixes` is the radar's news since then."""
        state, radio = self._sending, self._held.radio
        if state is None:
            raise NodeFailure("comm_tx: no stream has begun")
        if frame.restart:
            radio.start_sending(state.layout.samples, QUEUE_BLOCKS)
            state.shaper, state.waiting = Shaper(state.layout), []
            state.steering.restart(state.shaper.first)
        queuing = in_background(partial(self._queue, state.waiting))
        state.design = frame.design or state.design
        for fix in fixes:
            state.steering.correct(fix)
        blocks = self._blocks(state, frame, words) / units.dac_full_scale(self._scenario, self.ROLE)
        course = state.steering.course(frame.number, frame.steered)
        state.waiting = list(state.shaper.add(blocks, course))
        clipped = sum(map(beyond_full_scale, state.waiting))
        return Sent(queuing.result(), float(clipped), state.steering.drift_ppm_s)

    def _queue(self, blocks: list[Complex]) -> bool:
        underflows = [self._held.radio.send(samples) for samples in blocks]
        return any(underflows)

    def _blocks(self, state: _Sending, frame: Frame, words: Words | None) -> Complex:
        layout, design, number = state.layout, state.design, frame.number
        blocks = np.zeros((layout.pulses, layout.antennas, layout.symbols), np.complex64)
        blocks[layout.pilots] = layout.pilot_blocks(number, frame.level * design.roots)
        if not frame.steered:
            return blocks
        if words is None or design.loading is None or design.precoder is None:
            blocks[layout.data] = layout.test_blocks(number, design.roots, self._scenario.seed)
        else:
            symbols = encode_frame(design.loading, len(layout.data), number, words)
            blocks[layout.data] = layout.precoded(design.precoder, symbols)
        return blocks
