"""The comm transmitter: Gaussian symbols, precoded, on the radar's carrier and in its time."""

import numpy as np

from hil._dsp import sequences
from hil._dsp.frames import BurstFrame
from hil._net.clients import remote
from hil._nodes.messages import Plan
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import burst_frame, sounding_frame


class CyclicCommTx:
    def __init__(self, node: RadioNode) -> None:
        self._node = node

    @remote
    def send_sync(self) -> float:
        """Send sync words with empty blocks between them, before lock."""
        scenario = self._node.scenario
        frame, sync = burst_frame(scenario), sounding_frame(scenario, self._node.role).sync
        empty = np.zeros((frame.blocks, len(sync), frame.symbols), complex)
        return self._node.send(frame.comm_train(sync, empty), frame.ticks)

    @remote
    def send_blocks(self, frame: BurstFrame, plan: Plan, timing: float, offset: float) -> float:
        """Send the design, making up for being `timing` and for a carrier `offset` at the radar.

        `timing` is counted from `comm.delay_symbols`, so what remains is the delay asked for.
        """
        scenario, covariances, roots = self._node.scenario, plan.covariances, plan.roots
        blocks = sequences.precoded(covariances, scenario.seed, frame.blocks, roots)
        if frame.piloted:
            pilots = sequences.pilot_blocks(covariances, frame.periods - frame.blocks, roots)
            train = frame.piloted_train(pilots, blocks)
            return self._node.send(train, frame.block_ticks, -timing, rate=frame.comm_rate)
        train = frame.comm_train(sounding_frame(scenario, self._node.role).sync, blocks)
        return self._node.send(train, frame.ticks, -timing, -offset)
