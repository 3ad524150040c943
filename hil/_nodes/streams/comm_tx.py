"""The comm transmitter as a stream, steered onto the radar's clock and carrier."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.modem import Words, encode_frame
from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.shaping import Shaper
from hil._dsp.tracked.steering import Fix, Steering
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes.comm_tx import CommTx
from hil._nodes.streams.messages import QUEUE_BLOCKS, Frame, Sent, Signalling
from hil._scenario import units
from hil._scenario.streams import carrier, stream_layout
from hil._types import Complex


@dataclass
class _Sending:
    layout: Layout
    steering: Steering
    shaper: Shaper
    design: Signalling


class StreamingCommTx(CommTx):
    _sending: _Sending | None = None

    @remote
    def begin_stream(self, design: Signalling, offset: float) -> None:
        """`offset` is this radio's carrier above the radar's, as sounded."""
        layout = stream_layout(self._scenario)
        steering = Steering(layout, carrier(self._scenario), offset)
        self._sending = _Sending(layout, steering, Shaper(layout), design)

    @remote
    def send_frame(self, frame: Frame, fixes: list[Fix], words: Words | None) -> Sent:
        """Queue one frame. `fixes` is what the radar has measured since the last."""
        state, radio = self._sending, self._held.radio
        if state is None:
            raise NodeFailure("comm_tx: no stream has begun")
        if frame.restart:
            radio.start_sending(state.layout.samples, QUEUE_BLOCKS)
            state.shaper = Shaper(state.layout)
            state.steering.restart(state.shaper.first)
        state.design = frame.design or state.design
        for fix in fixes:
            state.steering.correct(fix)
        blocks = self._blocks(state, frame, words) / units.dac_full_scale(self._scenario, self.ROLE)
        underflow, clipped = False, 0.0
        for samples in state.shaper.add(blocks, state.steering.course(frame.number, frame.steered)):
            underflow |= radio.send(samples)
            clipped += float(np.mean((np.abs(samples.real) > 1) | (np.abs(samples.imag) > 1)))
        return Sent(underflow, clipped, state.steering.drift_ppm_s)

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
