"""The comm transmitter: Gaussian symbols, precoded, on the radar's carrier and in its time."""

from hil._dsp import sequences
from hil._net.crew import remote
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import burst_frame, sounding_frame
from hil._types import Complex


class CommTx(RadioNode):
    ROLE = "comm_tx"

    @remote
    def send_blocks(self, covariances: Complex, late: float, offset: float) -> float:
        """Send the design, making up for being `late` and for a carrier `offset` at the radar.

        `late` is counted from `comm.delay_symbols`, so what remains is the delay asked for.
        """
        scenario = self._scenario
        frame = burst_frame(scenario)
        blocks = sequences.precoded(covariances, scenario.seed, frame.blocks)
        train = frame.comm_train(sounding_frame(scenario, self.ROLE).sync, blocks)
        return self._send(train, frame.ticks, -late, -offset)
