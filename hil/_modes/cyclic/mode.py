"""A burst from cyclic buffers: both senders repeat theirs, and each receiver makes one capture."""

from functools import partial

from msgspec import Struct

from hil._dsp.estimation import Estimates
from hil._errors import NodeFailure
from hil._loop.steps import Measurement, Setup
from hil._loop.waveform import WaveformSteps
from hil._modes.cyclic.comm_rx import CyclicCommRx
from hil._modes.cyclic.comm_tx import CyclicCommTx
from hil._modes.cyclic.radar import CyclicRadar
from hil._nodes.messages import Plan, Reference
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._scenario.frames import burst_frame

_UNTRIGGERED = 0.25
"""Multipath moves the arrival of a design by less than this many symbols."""


class _TimingOffset(Struct):
    symbols: float
    seconds: float | None = None


class _Carrier(Struct):
    offset: float


class CyclicMode:
    def __init__(self, steps: WaveformSteps) -> None:
        self._steps = steps
        self._setup: Setup | None = None
        self._walks_s: float | None = None
        self._timing = _TimingOffset(0.0, 0.0)
        # Runs of format 1 had no pilot blocks, and no capture of the radar alone at comm RX.
        self._frame = burst_frame(steps.scenario, piloted=steps.journal.format > 1)

    def listen_alone(self, setup: Setup) -> Reference:
        steps, radio = self._steps, self._steps.scenario.radio
        reference = steps.listen_alone()
        if self._frame.piloted:
            G1 = steps.links["G1"].matrix
            steps.hear("comm_rx", "alone", CyclicCommRx.learn_radar, setup.S, G1)()
        if radio.sync == "shared" and setup is not self._setup:
            self._timing = steps.journal.fact("lateness", _TimingOffset, self._measure_timing)
        if radio.real and not reference.has_echo:
            steps.warnings.add(
                "echo", "No echo stands above the noise. Were the targets in the background too?"
            )
        self._setup, self._walks_s = setup, steps.room.walk_time_s()
        return reference

    def measure(self, plan: Plan, estimates: Estimates, reference: Reference) -> Measurement:
        steps, frame, name = self._steps, self._frame, f"burst-{plan.method}"
        steps.room.rewind(self._walks_s)
        steps.doing("burst")
        now, offset = partial(_Carrier, self._offset_now("G1")), self._offset_now("G2")
        carrier = steps.journal.maybe(f"carrier-{plan.method}", _Carrier, now) or now()
        steps.send("comm_tx", CyclicCommTx.send_blocks, frame, plan, self._timing.symbols, offset)
        at_radar = steps.hear("radar", name, CyclicRadar.receive, frame, plan, estimates)
        at_comm = steps.hear(
            "comm_rx", name, CyclicCommRx.receive, frame, plan, steps.S, estimates, carrier.offset
        )
        radar, comm = at_radar(), at_comm()
        steps.clients.ask("comm_tx", RadioNode.quiet).result()
        steps.offsets["G2"] = offset + radar.reception.offset, steps.room.time_s()
        if (radar.reception.timing_error or 0) > _UNTRIGGERED:
            raise NodeFailure(
                f"comm_tx is {radar.reception.timing_error:.2f} symbols off the radar although it "
                'was aligned: with radio.sync = "shared" the radios must start on one trigger. '
                'Without one, use "free"'
            )
        radar.lock_s = self._timing.seconds
        kept = steps.clients.ask("radar", CyclicRadar.forward).result()
        return Measurement(plan, estimates, reference, radar, comm, kept)

    def _measure_timing(self) -> _TimingOffset:
        """Send sync words with empty blocks, and see where they fall among the radar's pulses."""
        steps, began_s = self._steps, self._steps.room.time_s()
        steps.doing("locking")
        steps.send("comm_tx", CyclicCommTx.send_sync)
        symbols = steps.clients.ask("radar", CyclicRadar.timing_offset).result()
        steps.clients.ask("comm_tx", RadioNode.quiet).result()
        return _TimingOffset(symbols, steps.room.time_s() - began_s)

    def _offset_now(self, link: str) -> float:
        """A link's CFO: the last that was measured, extrapolated along its drift."""
        steps = self._steps
        offset, then_s = steps.offsets[link]
        symbols = (steps.room.time_s() - then_s) * units.symbol_rate_hz(steps.scenario)
        return offset + steps.links[link].cfo_drift * symbols
