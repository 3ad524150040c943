"""The comm receiver: it cancels the radar, and measures the rate that is left."""

import numpy as np

from hil._dsp import sequences
from hil._dsp.alignment import find_blocks, movement
from hil._dsp.estimation import Estimates
from hil._dsp.measures import measure_rate
from hil._dsp.pulse import RATE, Stream, Wideband
from hil._dsp.radar_lock import cancel_radar, pulse_at
from hil._dsp.search import NotHeard
from hil._dsp.sounding import clock_error
from hil._dsp.spectrum import power_spectrum
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes.messages import CommReport, Reception
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import burst_frame, free_carrier, sounding_frame
from hil._types import Complex


class CommRx(RadioNode):
    ROLE = "comm_rx"

    @remote
    def receive(
        self, covariances: Complex, S: Complex, estimates: Estimates, radar_offset: float
    ) -> CommReport:
        """Measure a burst. The data is a test sequence, which this end draws too."""
        scenario = self._scenario
        frame, sync = burst_frame(scenario), sounding_frame(scenario, "comm_tx").sync
        pulse = np.sqrt(scenario.radar_power) * S
        stream = self._on_radar_clock(self._capture(frame.capture), radar_offset)
        distinct = frame.blocks * (frame.rounds if frame.vernier else 1)
        try:
            lock = cancel_radar(stream, pulse, frame.period, distinct, estimates.G1)
            found = find_blocks(lock, frame, sync, scenario.comm.delay_symbols)
        except NotHeard:
            raise self._deaf("both the radar and comm_tx in the burst") from None
        if not found.starts.size:
            raise NodeFailure("comm_rx: no block lined up with the radar; raise burst.passes")

        times = np.add.outer(found.starts.ravel(), found.spacing * np.arange(frame.symbols))
        received = lock.residual.at(times).swapaxes(0, 1)
        sent = sequences.precoded(covariances, scenario.seed, frame.blocks)[found.numbers]
        sent = sent.repeat(found.starts.shape[1], axis=0)
        turn = np.angle(((estimates.H @ sent).conj() * received).sum(axis=(1, 2)))
        steady = received * np.exp(-1j * turn)[:, None, None]
        met = pulse_at(pulse, frame.period, scenario.comm.delay_symbols + found.errors.mean())
        # Fitting each block's phase to its own data flatters the rate by half a nat a block.
        rate = measure_rate(steady, sent, covariances, met, estimates)
        rate = max(0.0, rate - 0.5 / np.log(2) / frame.symbols)
        reception = Reception(
            blocks=len(received),
            share=found.share,
            moved={
                "H": movement(found.sync_words, sync, estimates.H, estimates.h_error_var),
                "G1": lock.moved,
            },
            spectrum=power_spectrum(self.last_capture(), scenario.radio.sample_rate_hz),
        )
        return CommReport(float(rate), reception)

    def _on_radar_clock(self, samples: Complex, offset: float) -> Stream:
        stream = Wideband(samples, self._oversampling).filtered(offset)
        carrier = free_carrier(self._scenario)
        if carrier is None:
            return stream
        step = 1 / (1 + clock_error(offset, carrier)) / RATE
        return Stream(stream.at(step * np.arange(int(stream.length / step))))
