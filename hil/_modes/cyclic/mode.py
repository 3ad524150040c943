"""A burst from cyclic buffers: both senders repeat theirs, and each receiver makes one capture."""

from contextlib import nullcontext
from functools import partial

from msgspec import Struct

from hil._dsp.frames import BurstFrame
from hil._errors import BadInput
from hil._loop.radios import Radios
from hil._loop.steps import Measurement, Sending, Setup, Sounding
from hil._loop.trigger import no_trigger
from hil._modes.cyclic.comm_rx import CyclicCommRx
from hil._modes.cyclic.comm_tx import CyclicCommTx
from hil._modes.cyclic.radar import CyclicRadar
from hil._nodes.messages import Plan, Reference
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._scenario.frames import burst_frame
from hil._types import Complex

_UNTRIGGERED = 0.25
"""Multipath moves the arrival of a design by less than this many symbols."""


class _TimingOffset(Struct):
    symbols: float
    seconds: float | None = None


class _Carrier(Struct):
    offset: float


class CyclicMode:
    """Bursts from cyclic buffers. It remembers comm TX's timing, and each link's last CFO."""

    streams = False

    def __init__(self) -> None:
        self._setup: Setup | None = None
        self._walks_s: float | None = None
        self._timing = _TimingOffset(0.0, 0.0)
        self._cfos: dict[str, tuple[float, float]] = {}

    def listen_alone(self, radios: Radios, setup: Setup, sounding: Sounding) -> Reference:
        context, radio = radios.context, radios.context.scenario.radio
        reference = radios.listen_alone()
        if _frame(radios).piloted:
            G1 = sounding.links["G1"].matrix
            radios.hear("comm_rx", "alone", CyclicCommRx.learn_radar, setup.S, G1)()
        if radio.sync == "shared" and setup is not self._setup:
            self._timing = context.journal.fact("lateness", _TimingOffset, partial(_timing, radios))
        if radio.real and not reference.has_echo:
            context.warnings.add(
                "echo", "No echo stands above the noise. Were the targets in the background too?"
            )
        self._setup, self._walks_s = setup, context.room.walk_time_s()
        self._cfos = {k: (link.offset, sounding.heard_s[k]) for k, link in sounding.links.items()}
        return reference

    def measure(
        self,
        radios: Radios,
        setup: Setup,
        sounding: Sounding,
        plan: Plan,
        reference: Reference,
        sending: Sending | None,
    ) -> Measurement:
        context, estimates = radios.context, sounding.estimates
        frame, name, ask = _frame(radios), f"burst-{plan.method}", context.clients.ask

        def cfo_now(link: str) -> float:
            """The last that was measured, extrapolated along its drift."""
            offset, then_s = self._cfos[link]
            symbols = (context.room.time_s() - then_s) * units.symbol_rate_hz(context.scenario)
            return offset + sounding.links[link].cfo_drift * symbols

        context.room.rewind(self._walks_s)
        context.air_time.doing("burst")
        now, offset = partial(_Carrier, cfo_now("G1")), cfo_now("G2")
        carrier = context.journal.maybe(f"carrier-{plan.method}", _Carrier, now) or now()
        with nullcontext() if plan.power else radios.link_off():
            if plan.power:
                timing = self._timing.symbols
                radios.send("comm_tx", CyclicCommTx.send_blocks, frame, plan, timing, offset)
            at_radar = radios.hear("radar", name, CyclicRadar.receive, frame, plan, estimates)
            known = frame, plan, setup.S, estimates, carrier.offset
            at_comm = radios.hear("comm_rx", name, CyclicCommRx.receive, *known)
            radar, comm = at_radar(), at_comm()
        ask("comm_tx", RadioNode.quiet).result()
        self._cfos["G2"] = offset + radar.reception.offset, context.room.time_s()
        if (radar.reception.timing_error or 0) > _UNTRIGGERED:
            late = f"comm_tx is {radar.reception.timing_error:.2f} symbols off the radar"
            raise no_trigger(context.scenario, f"{late} although it was aligned")
        radar.lock_s = self._timing.seconds
        radar.reception.distortion = sounding.links["G2"].distortion
        kept = ask("radar", CyclicRadar.forward).result()
        return Measurement(plan, estimates, reference, radar, comm, kept)

    def moving_reflector(self, radios: Radios, S: Complex, seconds: float) -> tuple[Complex, float]:
        raise BadInput('a moving reflector needs a radar that streams: set radio.sync = "tracked"')


def _frame(radios: Radios) -> BurstFrame:
    """Runs of format 1 had no pilot blocks, and no capture of the radar alone at comm RX."""
    return burst_frame(radios.context.scenario, piloted=radios.context.journal.format > 1)


def _timing(radios: Radios) -> _TimingOffset:
    """Send sync words with empty blocks, and see where they fall among the radar's pulses."""
    context, began_s = radios.context, radios.context.room.time_s()
    context.air_time.doing("locking")
    radios.send("comm_tx", CyclicCommTx.send_sync)
    symbols = context.clients.ask("radar", CyclicRadar.timing_offset).result()
    context.clients.ask("comm_tx", RadioNode.quiet).result()
    return _TimingOffset(symbols, context.room.time_s() - began_s)
