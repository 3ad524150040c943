"""The comm transmitter: Gaussian symbols, precoded, on the radar's carrier and in its time."""

import numpy as np

from hil._dsp import sequences
from hil._net.crew import remote
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import burst_frame, sounding_frame
from hil._types import Complex


class CommTx(RadioNode):
    ROLE = "comm_tx"

    @remote
    def send_sync(self) -> float:
        """Before lock: sync words, with empty blocks between them."""
        scenario = self._scenario
        frame, sync = burst_frame(scenario), sounding_frame(scenario, self.ROLE).sync
        empty = np.zeros((frame.blocks, len(sync), frame.symbols), complex)
        return self._send(frame.comm_train(sync, empty), frame.ticks)

    @remote
    def send_blocks(
        self, covariances: Complex, late: float, offset: float, roots: Complex | None = None
    ) -> float:
        """Send the design, making up for being `late` and for a carrier `offset` at the radar.

        `late` is counted from `comm.delay_symbols`, so what remains is the delay asked for.
        """
        scenario = self._scenario
        frame = burst_frame(scenario)
        blocks = sequences.precoded(covariances, scenario.seed, frame.blocks, roots)
        if frame.piloted:
            pilots = sequences.pilot_blocks(covariances, frame.periods - frame.blocks, roots)
            return self._send(frame.piloted_train(pilots, blocks), delay=-late)
        train = frame.comm_train(sounding_frame(scenario, self.ROLE).sync, blocks)
        return self._send(train, frame.ticks, -late, -offset)
