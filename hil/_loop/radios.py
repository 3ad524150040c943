"""Calls to the nodes with radios: each is recorded, and its level is checked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Concatenate

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._errors import NodeFailure
from hil._loop.context import Context
from hil._loop.levels import SENDERS, Gains
from hil._net.clients import P, R
from hil._nodes import causes
from hil._nodes.causes import Cause
from hil._nodes.messages import Reference
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._scenario.wiring import receivers_share_a_board
from hil._types import Complex

_RUINED = 0.02
"""With more than this share of a capture clipped, nothing from it can be trusted."""


@dataclass(frozen=True)
class Radios:
    """The open radios at their gains, with each node's serial number."""

    context: Context
    gains: Gains
    serials: dict[str, str]

    def quiet(self) -> None:
        for sender in SENDERS:
            self.context.clients.ask(sender, RadioNode.quiet).result()

    def send(
        self, role: str, method: Callable[Concatenate[Any, P], float], *args: P.args, **kw: P.kwargs
    ) -> None:
        """Make a call that sends a buffer, and check its level."""
        if clipped := self.context.clients.ask(role, method, *args, **kw).result():
            remedy = " Set comm.symbol_power, so that the design and the DAC's scale agree."
            self.context.warnings.add(
                (Cause.CLIPPING, role),
                f"The DAC of {role} clipped {100 * clipped:.2g}% of its samples."
                + (remedy if role == "comm_tx" else ""),
            )

    def hear(
        self,
        role: str,
        name: str,
        method: Callable[Concatenate[Any, P], R],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Callable[[], R]:
        """Start a call that captures. The result waits for it, records it and checks its level."""
        context, ask = self.context, self.context.clients.ask
        context.journal.cue(role, name)
        reply = ask(role, method, *args, **kwargs)

        def answer() -> R:
            value = reply.result()
            context.journal.capture(
                role, name, self.gains.rx(role), lambda: ask(role, RadioNode.last_capture).result()
            )
            if clipped := ask(role, RadioNode.clipped).result():
                what = f"ADC of {role} clipped {100 * clipped:.2g}% of the capture {name}"
                why = causes.clipping(context.scenario, role)
                if clipped > _RUINED:
                    raise NodeFailure(f"the {what}: {why}")
                context.warnings.add(
                    (Cause.CLIPPING, role),
                    f"The {what}, so figures from it may be too high or low. {why[0].upper()}"
                    f"{why[1:]}.",
                )
            return value

        if receivers_share_a_board(context.scenario):
            value = answer()
            return lambda: value
        return answer

    def line_up(self, S: Complex) -> None:
        """Have a radar on several boards start these waveforms together. That takes a while."""
        context = self.context
        if not context.clients.ask("radar", RadarNode.in_line, S).result():
            context.watcher.stage("lining up the radar's boards")
            self.quiet()
            with context.air_time.all_for("lining up"):
                self.send("radar", RadarNode.send_waveforms, S)
            self.quiet()

    def capture_background(self) -> float:
        """Have the radar learn its leakage and clutter. Returns the time of that."""
        self.send("radar", RadarNode.send_pulses)
        self.hear("radar", "background", RadarNode.learn_background)()
        time_s = self.context.room.time_s()
        self.quiet()
        return time_s

    def listen_alone(self) -> Reference:
        """Start the radar's pulses, and capture them with comm off."""
        self.context.air_time.doing("reference")
        self.send("radar", RadarNode.send_pulses)
        with self.link_off():
            return self.hear("radar", "alone", RadarNode.listen_alone)()

    @contextmanager
    def link_off(self) -> Iterator[None]:
        """Turn comm TX down, since zeros still leak its LO. That runs on, and keeps its phase.

        After a failure it stays down.
        """
        gains, ask = self.gains, self.context.clients.ask
        ask("comm_tx", RadioNode.set_gains, MIN_TX_GAIN_DB, gains.rx("comm_tx")).result()
        yield
        ask("comm_tx", RadioNode.set_gains, gains.comm_tx, gains.rx("comm_tx")).result()
