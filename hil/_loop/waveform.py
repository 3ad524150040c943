"""The steps on IQ waveforms: the same for simulated, emulated and real radios."""

from collections.abc import Callable
from functools import partial
from typing import Any, Concatenate

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from hil._dsp.estimation import Estimates, LinkEstimate, as_estimates, decibels, mismatch
from hil._dsp.sounding import clock_error
from hil._errors import NodeFailure
from hil._loop import calibration
from hil._loop.findings import warn_of_sounding
from hil._loop.journal import Journal
from hil._loop.levels import SENDERS, Gains, apply_gains, find_levels
from hil._loop.room import Room
from hil._loop.steps import LINKS, Setup, Sounding
from hil._loop.watcher import Warnings, Watcher
from hil._net.crew import Crew, P, R, Reply
from hil._nodes.comm_rx import CommRx
from hil._nodes.comm_tx import CommTx
from hil._nodes.messages import ArrayGains, CommReport, Kept, Plan, RadarReport, Reference
from hil._nodes.radar import Radar
from hil._nodes.radio_node import RadioNode
from hil._records.calibrations import Calibration
from hil._scenario import units
from hil._scenario.frames import free_carrier
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, receivers_share_a_board
from hil._types import Complex

_ROOM_CHANGED_DB = -10.0
_UNTRIGGERED = 0.25
"""Multipath moves the arrival of a design by less than this many symbols."""
_RUINED = 0.02
"""With more than this share of a capture clipped, nothing from it can be trusted."""


class _Levels(Gains):
    """The gains in use, and the array calibration that goes with them."""

    array_rx: Complex | None = None
    array_tx: Complex | None = None


class _Background(Struct):
    taken: bool


class _Lateness(Struct):
    symbols: float
    seconds: float | None = None


class _Carrier(Struct):
    offset: float


class _Truth(Struct):
    channel: Complex | None = None


class WaveformSteps:
    """`saved` holds the calibrations to choose from, or is None to use and ask for none."""

    def __init__(
        self,
        scenario: Scenario,
        crew: Crew,
        room: Room,
        journal: Journal,
        watcher: Watcher,
        warnings: Warnings,
        saved: list[Calibration] | None,
    ) -> None:
        self._scenario, self._crew, self._room, self._journal = scenario, crew, room, journal
        self._watcher, self._warnings, self._saved = watcher, warnings, saved
        self.serials: dict[str, str] = {}
        self.gains = Gains()
        self.has_background, self._background_s = False, 0.0
        self._calibration: Calibration | None = None
        self._S: Complex = np.empty((0, 0), complex)
        self._links: dict[str, LinkEstimate] = {}
        self._late: _Lateness | None = None
        self._offsets: dict[str, tuple[float, float]] = {}
        self._G2_at_background: Complex | None = None

    def prepare(self, S: Complex | None) -> Setup:
        crew, addresses = self._crew, self._room.open()
        self._watcher.stage("opening the radios")
        opening = {
            role: crew.ask(role, RadioNode.open, self._scenario, addresses, self._journal.format)
            for role in RADIO_ROLES
        }
        self.serials = {role: reply.result().serial for role, reply in opening.items()}
        self._watcher.stage("setting levels")
        levels = self._journal.fact("levels", _Levels, self._find_levels)
        self.gains = Gains(levels.radar_tx, levels.comm_tx, levels.radar_rx, levels.comm_rx)
        apply_gains(crew, self.gains)
        self._late = None
        if S is not None:
            self._S = S
            crew.ask("radar", Radar.load, S).result()
            if self._scenario.radio.background:
                self._learn_background()
        array = None
        if levels.array_rx is not None and levels.array_tx is not None:
            array = ArrayGains(levels.array_rx, levels.array_tx)
        return Setup({name: float(gain) for name, gain in asdict(self.gains).items()}, array)

    def sound(self, cycle: int) -> Sounding:
        self._room.begin(cycle)
        every = self._scenario.radio.background_cycles
        if self.has_background and every and cycle and cycle % every == 0:
            self._learn_background()
        time_s = self._room.time_s()
        truths: dict[str, Complex | None] = {}
        self._quiet()
        heard_by = {"radar": {"G1": "comm_rx"}, "comm_tx": {"H": "comm_rx", "G2": "radar"}}
        for sender, links in heard_by.items():
            self._sent(sender, self._crew.ask(sender, RadioNode.send_pilots))
            answers = {
                link: self._hear(role, f"pilots-{link}", RadioNode.sound, sender)
                for link, role in links.items()
            }
            for link, answer in answers.items():
                self._links[link] = answer()
                self._offsets[link] = self._links[link].offset, self._room.time_s()
                truths[link] = self._truth(link)
            self._crew.ask(sender, RadioNode.quiet).result()
        self._check_background()
        warn_of_sounding(self._scenario, self._links, self._warnings)
        nmse_db = {
            link: decibels(mismatch(self._links[link].matrix, truth))
            for link in LINKS
            if (truth := truths[link]) is not None
        }
        return Sounding(as_estimates(self._links), time_s, nmse_db or None, self._offsets_ppm())

    def listen_alone(self) -> Reference:
        crew, scenario = self._crew, self._scenario
        self._sent("radar", crew.ask("radar", Radar.send_pulses))
        reference = self._hear("radar", "alone", Radar.listen_alone)()
        if scenario.radio.sync == "shared":
            if self._journal.format > 1:
                G1 = self._links["G1"].matrix
                self._hear("comm_rx", "alone", CommRx.learn_radar, self._S, G1)()
            if self._late is None:
                self._late = self._journal.fact("lateness", _Lateness, self._measure_lateness)
        return reference

    def burst(self, plan: Plan, estimates: Estimates) -> tuple[RadarReport, CommReport, Kept]:
        crew, name = self._crew, f"burst-{plan.method}"
        lock = self._late or _Lateness(0.0, 0.0)
        radar_offset, offset = self._offset_now("G1"), self._offset_now("G2")
        if self._journal.format > 1:
            radar_offset = self._journal.fact(
                f"carrier-{plan.method}", _Carrier, partial(_Carrier, radar_offset)
            ).offset
        sending = plan.covariances, lock.symbols, offset, plan.roots
        self._sent("comm_tx", crew.ask("comm_tx", CommTx.send_blocks, *sending))
        at_radar = self._hear("radar", name, Radar.receive, plan, estimates)
        at_comm = self._hear(
            "comm_rx", name, CommRx.receive, plan, self._S, estimates, radar_offset
        )
        radar, comm = at_radar(), at_comm()
        crew.ask("comm_tx", RadioNode.quiet).result()
        self._offsets["G2"] = offset + radar.reception.offset, self._room.time_s()
        if (radar.reception.timing_error or 0) > _UNTRIGGERED:
            raise NodeFailure(
                f"comm_tx is {radar.reception.timing_error:.2f} symbols off the radar although it "
                'was aligned: with radio.sync = "shared" the radios must start on one trigger. '
                'Without one, use "free"'
            )
        radar.lock_s = lock.seconds
        return radar, comm, crew.ask("radar", Radar.forward).result()

    def wait(self, seconds: float) -> None:
        self._quiet()
        self._room.wait(seconds)

    def true_angles_deg(self) -> list[float] | None:
        return self._room.true_angles_deg()

    def _find_levels(self) -> _Levels:
        gains = find_levels(self._scenario, self._crew, self._warnings)
        if self._saved is not None:
            self._calibration, gains = calibration.choose(
                self._saved, self._scenario, self.serials["radar"], gains, self._warnings
            )
        levels = _Levels(**asdict(gains))
        if self._calibration is not None:
            array = calibration.as_gains(self._calibration)
            levels.array_rx, levels.array_tx = array.rx, array.tx
        return levels

    def _learn_background(self) -> None:
        crew, room = self._crew, self._room
        self._watcher.stage("capturing the background")
        self._quiet()
        clear = self._journal.fact(
            "background", _Background, lambda: _Background(room.place_targets(False))
        )
        self.has_background, self._G2_at_background = clear.taken, None
        if not clear.taken:
            self._warnings.add(
                "background",
                "No background was captured, since nobody could be asked to clear the scene. "
                "Leakage and clutter remain in the radar's matrix and will show as targets.",
            )
            return
        self._sent("radar", crew.ask("radar", Radar.send_pulses))
        self._hear("radar", "background", Radar.learn_background)()
        self._background_s = room.time_s()
        self._quiet()
        room.place_targets(True)

    def _check_background(self) -> None:
        """The radar cannot see its clutter drift, but G2 shows that the room has changed."""
        G2 = self._links["G2"].matrix
        if self._G2_at_background is None:
            self._G2_at_background = G2
        changed = decibels(mismatch(G2, self._G2_at_background)) > _ROOM_CHANGED_DB
        if changed and self.has_background and self._scenario.radio.model != "generic":
            self._warnings.add(
                "background",
                "The room has changed since the background was captured, so clutter may hide "
                "targets or shift their angles. radio.background_cycles captures it anew.",
            )

    def _measure_lateness(self) -> _Lateness:
        """Send sync words with empty blocks, and see where they fall among the radar's pulses."""
        began_s = self._room.time_s()
        self._sent("comm_tx", self._crew.ask("comm_tx", CommTx.send_sync))
        late = self._crew.ask("radar", Radar.lateness).result()
        self._crew.ask("comm_tx", RadioNode.quiet).result()
        return _Lateness(late, self._room.time_s() - began_s)

    def _offset_now(self, link: str) -> float:
        """A link's carrier offset: the last that was measured, carried on along its ramp."""
        offset, then_s = self._offsets[link]
        symbols = (self._room.time_s() - then_s) * units.symbol_rate_hz(self._scenario)
        return offset + self._links[link].ramp * symbols

    def _offsets_ppm(self) -> dict[str, float]:
        carrier = free_carrier(self._scenario)
        if carrier is None:
            return {}
        found = {
            "comm_tx": 1e6 * clock_error(self._links["G2"].offset, carrier),
            "comm_rx": -1e6 * clock_error(self._links["G1"].offset, carrier),
        }
        if self._calibration is not None:
            calibration.check_offsets(self._calibration, self.serials, found, self._warnings)
        return found

    def _quiet(self) -> None:
        for sender in SENDERS:
            self._crew.ask(sender, RadioNode.quiet).result()

    def _sent(self, role: str, sending: Reply[float]) -> None:
        clipped = sending.result()
        if clipped:
            remedy = " Set comm.symbol_power, so that the design and the DAC's scale agree."
            self._warnings.add(
                f"dac {role}",
                f"The DAC of {role} clipped {100 * clipped:.2g}% of its samples."
                + (remedy if role == "comm_tx" else ""),
            )

    def _truth(self, link: str) -> Complex | None:
        room = self._room
        fact = self._journal.fact(f"truth-{link}", _Truth, lambda: _Truth(room.true_channel(link)))
        return fact.channel

    def _hear(
        self,
        role: str,
        name: str,
        method: Callable[Concatenate[Any, P], R],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Callable[[], R]:
        """Start a call that captures. The result waits for it, records it and checks its level."""
        self._journal.cue(role, name)
        reply = self._crew.ask(role, method, *args, **kwargs)

        def answer() -> R:
            value = reply.result()
            fetch = self._crew.ask
            self._journal.capture(
                role,
                name,
                self.gains.rx(role),
                lambda: fetch(role, RadioNode.last_capture).result(),
            )
            clipped = fetch(role, RadioNode.clipped).result()
            if clipped > _RUINED:
                raise NodeFailure(
                    f"the ADC of {role} clipped {100 * clipped:.2g}% of the capture {name}: "
                    "something grew louder after the levels were set"
                )
            if clipped:
                self._warnings.add(
                    f"adc {role}",
                    f"The ADC of {role} clipped {100 * clipped:.2g}% of the capture {name}, so "
                    "figures from it may be too high or low. Something grew louder after the "
                    "levels were set.",
                )
            return value

        if receivers_share_a_board(self._scenario):
            value = answer()
            return lambda: value
        return answer
