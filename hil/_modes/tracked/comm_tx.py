"""The comm transmitter as a stream, pre-compensated for the radar's clock and carrier."""

from functools import partial

import numpy as np

from hil._dsp.spectrum import beyond_full_scale
from hil._link.modem import Words, encode_frame
from hil._modes.tracked.dsp.precompensation import Precompensation, SyncMeasurement
from hil._modes.tracked.dsp.shaping import Shaper
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import Frame, Sent, Signalling
from hil._modes.tracked.tuning import QUEUE_BLOCKS
from hil._net.crew import remote
from hil._net.services import in_background
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._types import Complex


class TrackedCommTx:
    def __init__(self, node: RadioNode) -> None:
        self._node = node

    @remote
    def begin_stream(self, design: Signalling, offset: float) -> None:
        """`offset` is this radio's carrier above the radar's, as sounded."""
        scenario = self._node.scenario
        self._layout, self._design = stream_layout(scenario), design
        carrier, retune = units.carrier(scenario), self._node.retuned("comm_tx", "radar")
        self._precompensation = Precompensation(self._layout, carrier, offset, retune)
        self._waiting: list[Complex] = []

    @remote
    def send_frame(
        self, frame: Frame, measurements: list[SyncMeasurement], words: Words | None
    ) -> Sent:
        """Make one frame, and meanwhile queue the last. `measurements` are the radar's."""
        if frame.restart:
            self._node.held.radio.start_sending(self._layout.samples, QUEUE_BLOCKS)
            self._shaper, self._waiting = Shaper(self._layout), []
            self._precompensation.restart(self._shaper.first)
        queuing = in_background(partial(self._queue, self._waiting))
        self._design = frame.design or self._design
        for measurement in measurements:
            self._precompensation.correct(measurement)
        blocks = self._blocks(frame, words) / units.dac_full_scale(
            self._node.scenario, self._node.role
        )
        correction = self._precompensation.correction(frame.number, frame.compensated)
        self._waiting = list(self._shaper.add(blocks, correction))
        clipped = sum(map(beyond_full_scale, self._waiting))
        return Sent(queuing.result(), float(clipped), self._precompensation.drift_ppm_s)

    def _queue(self, blocks: list[Complex]) -> bool:
        underflows = [self._node.held.radio.send(samples) for samples in blocks]
        return any(underflows)

    def _blocks(self, frame: Frame, words: Words | None) -> Complex:
        layout, design, number = self._layout, self._design, frame.number
        blocks = np.zeros((layout.pulses, layout.antennas, layout.symbols), np.complex64)
        blocks[layout.pilots] = layout.pilot_blocks(number, frame.level * design.roots)
        if not frame.compensated:
            return blocks
        if words is None or design.loading is None or design.precoder is None:
            blocks[layout.data] = layout.test_blocks(number, design.roots, self._node.scenario.seed)
        else:
            symbols = encode_frame(design.loading, len(layout.data), number, words)
            blocks[layout.data] = layout.precoded(design.precoder, symbols)
        return blocks
