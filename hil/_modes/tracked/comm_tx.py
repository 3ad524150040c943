"""The comm transmitter as a stream, pre-compensated for the radar's clock and carrier."""

from functools import partial

import numpy as np

from hil._dsp.spectrum import beyond_full_scale
from hil._link.modem import Words, encode_frame
from hil._modes.tracked.dsp.precompensation import Precompensation, SyncMeasurement
from hil._modes.tracked.dsp.shaping import Shaper
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import Frame, Signalling, TxReport
from hil._modes.tracked.timekeeping import Stopwatch
from hil._modes.tracked.tuning import PRIMING_FRAMES
from hil._net.clients import remote
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._threads import JobThread
from hil._types import Complex


class TrackedCommTx:
    def __init__(self, node: RadioNode) -> None:
        self._node = node

    @remote
    def begin_stream(self, design: Signalling, offset: float, delays: list[float]) -> None:
        """Prepare to send. The radar sounded this node's carrier `offset` and boards' `delays`."""
        scenario = self._node.scenario
        self._layout, self._design, self._delays = stream_layout(scenario), design, delays
        carrier, retune = units.carrier(scenario), self._node.retuned("comm_tx", "radar")
        self._precompensation = Precompensation(self._layout, carrier, offset, retune)
        self._waiting: list[Complex] = []
        self._primed = False
        self._stopwatch, self._thread, self._streaming = Stopwatch(), JobThread(), False

    @remote
    def send_frame(
        self, frame: Frame, measurements: list[SyncMeasurement], words: Words | None, lead: int
    ) -> TxReport:
        """Make one frame, and meanwhile queue the last behind up to `lead` others.

        `measurements` are the radar's. After an underflow nothing is sent until a restart.
        """
        radio, self._lead = self._node.held.radio, lead
        dry = self._streaming and radio.ran_dry()
        if frame.restart:
            radio.start_sending(self._layout.samples, lead)
            self._shaper = Shaper(self._layout, self._delays)
            self._waiting, self._primed = [], False
            self._precompensation.restart(self._shaper.first)
        self._streaming = frame.restart or (self._streaming and not dry)
        self._primed |= len(self._waiting) >= PRIMING_FRAMES
        ready, held = (self._waiting, []) if self._primed else ([], self._waiting)
        # The link is the scarcer, so the upload does not wait for another thread to wake.
        make = partial(self._stopwatch.timed, self._samples, frame, measurements, words)
        making = self._thread.start(make)
        fault = self._queue(ready, dry and not frame.restart) or dry
        made = making.result()
        self._waiting = held + made
        return TxReport(
            clipped=float(sum(map(beyond_full_scale, made))),
            fault=fault,
            busy_s=self._stopwatch.lap(),
            drift_ppm_s=self._precompensation.drift_ppm_s,
        )

    def _queue(self, blocks: list[Complex], dry: bool) -> bool:
        """What follows a gap is out of step with the radar, so it is dropped at once."""
        radio = self._node.held.radio
        if dry or (self._streaming and any(map(radio.send, blocks))):
            radio.start_sending(self._layout.samples, self._lead)
            self._streaming = False
            return True
        return False

    def _samples(
        self, frame: Frame, measurements: list[SyncMeasurement], words: Words | None
    ) -> list[Complex]:
        self._design = frame.design or self._design
        for measurement in measurements:
            self._precompensation.correct(measurement)
        blocks = self._blocks(frame, words) / units.dac_full_scale(self._node.scenario, "comm_tx")
        correction = self._precompensation.correction(frame.number, frame.compensated)
        return list(self._shaper.add(blocks, correction))

    def _blocks(self, frame: Frame, words: Words | None) -> Complex:
        layout, design, number = self._layout, self._design, frame.number
        blocks = np.zeros((layout.pulses, layout.antennas, layout.period), np.complex64)
        roots = layout.pilot_roots(
            design.pilot_roots(frame.level, frame.compensated), frame.compensated
        )
        pilots = layout.pilot_blocks(number, roots, frame.compensated, design.probe)
        blocks[layout.pilots, :, : pilots.shape[2]] = pilots
        if not frame.data:
            return blocks
        if words is None or design.loading is None or design.precoder is None:
            data = layout.test_blocks(number, design.roots, self._node.scenario.seed)
        else:
            symbols = encode_frame(design.loading, len(layout.data), number, words)
            data = layout.precoded(design.precoder, symbols)
        blocks[layout.data, :, : layout.symbols] = data
        return blocks
