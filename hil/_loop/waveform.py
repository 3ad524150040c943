"""The steps on IQ waveforms: the same for simulated, emulated and real radios."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Concatenate

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._dsp.estimation import LinkEstimate, as_estimates, decibels, mismatch
from hil._dsp.sounding import clock_error
from hil._errors import NodeFailure
from hil._loop import calibration
from hil._loop.findings import warn_of_sounding
from hil._loop.journal import Journal
from hil._loop.levels import SENDERS, Gains, apply_gains, find_levels
from hil._loop.room import Environment
from hil._loop.steps import LINKS, Setup, Sounding
from hil._loop.tuning import Tuner, apply_tuning
from hil._loop.watcher import Warnings, Watcher
from hil._net.clients import Clients, P, R
from hil._nodes.causes import Cause
from hil._nodes.messages import ArrayGains, Reference, Tuning
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._records.calibrations import Calibration
from hil._results import Track
from hil._scenario import units
from hil._scenario.frames import free_carrier
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, receivers_share_a_board
from hil._types import Complex

_ROOM_CHANGED_DB = -10.0
_RUINED = 0.02
"""With more than this share of a capture clipped, nothing from it can be trusted."""


class _Levels(Gains):
    """The gains in use, and the array calibration that goes with them."""

    array_rx: Complex | None = None
    array_tx: Complex | None = None


class _Background(Struct):
    taken: bool


class _Truth(Struct):
    channel: Complex | None = None


class WaveformSteps:
    """`saved` holds the calibrations to choose from, or is None to use and ask for none.

    The modes work through this. `offsets` holds each link's last CFO, and when it was measured.
    `calibrate` is given, to measure the array where no saved calibration fits.
    """

    def __init__(
        self,
        scenario: Scenario,
        clients: Clients,
        room: Environment,
        journal: Journal,
        watcher: Watcher,
        warnings: Warnings,
        saved: list[Calibration] | None,
    ) -> None:
        self.scenario, self.clients, self.room, self.journal = scenario, clients, room, journal
        self.watcher, self.warnings, self._saved = watcher, warnings, saved
        self.serials: dict[str, str] = {}
        self.gains, self._tuning = Gains(), Tuning()
        self.has_background, self.background_s = False, 0.0
        self._calibration: Calibration | None = None
        self.calibrate: Callable[[WaveformSteps], Calibration | None] = lambda _: None
        self._calibrating = False
        self.S: Complex = np.empty((0, 0), complex)
        self.links: dict[str, LinkEstimate] = {}
        self.offsets: dict[str, tuple[float, float]] = {}
        self._G2_at_background: Complex | None = None
        self._air_time_s: defaultdict[str, float] = defaultdict(float)
        self._doing: tuple[str, float] | None = None
        self._walks_s: tuple[int, float | None] = 0, 0.0

    def prepare(self, S: Complex | None, load: bool = True) -> Setup:
        clients, addresses = self.clients, self.room.open()
        self.watcher.stage("opening the radios")
        opening = {
            role: clients.ask(role, RadioNode.open, self.scenario, addresses)
            for role in RADIO_ROLES
        }
        self.serials = {role: reply.result().serial for role, reply in opening.items()}
        self.watcher.stage("setting levels")
        self.doing("levels")
        self.S = self.S if S is None else S
        levels = self.journal.fact("levels", _Levels, self._find_levels)
        self.gains = Gains(levels.radar_tx, levels.comm_tx, levels.radar_rx, levels.comm_rx)
        self._tuning = self.journal.maybe("tuning", Tuning, lambda: self._tuning) or Tuning()
        apply_tuning(clients, self._tuning)
        apply_gains(clients, self.gains)
        if self.scenario.radio.sync == "tracked":  # Now, and not while a sounding grows old.
            for reply in [clients.ask(role, RadioNode.load_kernels) for role in RADIO_ROLES]:
                reply.result()
        self.has_background = False
        if S is not None and load:
            self.load(S)
        array = None
        if levels.array_rx is not None and levels.array_tx is not None:
            array = ArrayGains(levels.array_rx, levels.array_tx)
        return Setup(
            self.S, {name: float(gain) for name, gain in asdict(self.gains).items()}, array
        )

    def load(self, S: Complex) -> None:
        self.S = S
        self.clients.ask("radar", RadarNode.load, S).result()
        if self.scenario.radio.background:
            self._learn_background()

    def sound(self, cycle: int) -> Sounding:
        self.room.begin(cycle)
        every = self.scenario.radio.background_cycles
        if self.has_background and every and cycle and cycle % every == 0:
            self._learn_background()
        if cycle != self._walks_s[0]:
            self._walks_s = cycle, self.room.walk_time_s()
        self.room.rewind(self._walks_s[1])  # So each method meets the same stretch of a walk.
        self.doing("sounding")
        time_s = self.room.time_s()
        truths: dict[str, Complex | None] = {}
        self.quiet()
        heard_by = {"radar": {"G1": "comm_rx"}, "comm_tx": {"H": "comm_rx", "G2": "radar"}}
        for sender, links in heard_by.items():
            self.send(sender, RadioNode.send_pilots)
            answers = {
                link: self.hear(role, f"pilots-{link}", RadioNode.sound, sender)
                for link, role in links.items()
            }
            for link, answer in answers.items():
                self.links[link] = answer()
                self.offsets[link] = self.links[link].offset, self.room.time_s()
                truths[link] = self._truth(link)
            self.clients.ask(sender, RadioNode.quiet).result()
        self._check_background()
        warn_of_sounding(self.scenario, self.links, self.warnings)
        nmse_db = {
            link: decibels(mismatch(self.links[link].matrix, truth))
            for link in LINKS
            if (truth := truths[link]) is not None
        }
        estimates = as_estimates(self.links, units.rate_ratio(self.scenario))
        return Sounding(estimates, time_s, nmse_db or None, self._offsets_ppm())

    def listen_alone(self) -> Reference:
        """Start the radar's pulses, and capture them with comm off."""
        self.doing("reference")
        self.send("radar", RadarNode.send_pulses)
        with self._link_off():
            return self.hear("radar", "alone", RadarNode.listen_alone)()

    @contextmanager
    def _link_off(self) -> Iterator[None]:
        """Zeros still leak the LO, so turn comm TX down. Its LO runs on, and keeps its phase."""
        gains, ask = self.gains, self.clients.ask
        ask("comm_tx", RadioNode.set_gains, MIN_TX_GAIN_DB, gains.rx("comm_tx")).result()
        yield
        ask("comm_tx", RadioNode.set_gains, gains.comm_tx, gains.rx("comm_tx")).result()

    def wait(self, seconds: float) -> None:
        self.quiet()
        self.doing("waiting")
        self.room.wait(seconds)

    def doing(self, activity: str) -> None:
        """The radios' time counts for this from now on."""
        now_s = self.room.time_s()
        if self._doing and now_s > self._doing[1]:
            self._air_time_s[self._doing[0]] += now_s - self._doing[1]
        self._doing = "calibration" if self._calibrating else activity, now_s

    def air_time_s(self) -> dict[str, float]:
        self.doing("waiting")
        return dict(self._air_time_s)

    def true_angles_deg(self) -> list[float] | None:
        return self.room.true_angles_deg()

    def true_walks(self) -> list[Track]:
        return self.room.true_walks()

    def _find_levels(self) -> _Levels:
        tuner = Tuner(self.scenario, self.clients)
        gains = find_levels(self.scenario, self.clients, self.warnings, tuner)
        self._tuning = tuner.tuning
        if self._saved is not None:
            self._calibration, gains = calibration.choose(
                self._saved,
                self.scenario,
                self.serials["radar"],
                gains,
                self.warnings,
                self._calibrated,
            )
        levels = _Levels(**asdict(gains))
        if self._calibration is not None:
            array = calibration.as_gains(self._calibration)
            levels.array_rx, levels.array_tx = array.rx, array.tx
        return levels

    def _calibrated(self, gains: Gains) -> Calibration | None:
        """Nothing of it is recorded, since a replay finds its outcome among the levels."""
        if not self.S.size:
            return None
        journal, self.journal, self.gains, self._calibrating = self.journal, Journal(), gains, True
        try:
            self.watcher.stage("calibrating the array")
            self.doing("calibration")
            apply_tuning(self.clients, self._tuning)
            apply_gains(self.clients, gains)
            return self.calibrate(self)
        finally:
            self.journal, self._calibrating = journal, False

    def capture_background(self) -> None:
        self.send("radar", RadarNode.send_pulses)
        self.hear("radar", "background", RadarNode.learn_background)()
        self.background_s = self.room.time_s()
        self.quiet()

    def _learn_background(self) -> None:
        room = self.room
        self.watcher.stage("capturing the background")
        self.doing("background")
        self.quiet()
        clear = self.journal.fact(
            "background", _Background, lambda: _Background(room.place_targets(False))
        )
        self.has_background, self._G2_at_background = clear.taken, None
        if not clear.taken:
            self.warnings.add(
                "background",
                "No background was captured, since nobody could be asked to clear the scene. "
                "Leakage and clutter remain in the radar's matrix and will show as targets.",
            )
            return
        self.capture_background()
        room.place_targets(True)

    def _check_background(self) -> None:
        """The radar cannot see its clutter drift, but G2 shows that the room has changed."""
        G2 = self.links["G2"].matrix
        if self._G2_at_background is None:
            self._G2_at_background = G2
        changed = decibels(mismatch(G2, self._G2_at_background)) > _ROOM_CHANGED_DB
        if changed and self.has_background and self.scenario.radio.model != "generic":
            self.warnings.add(
                "background",
                "The room has changed since the background was captured, so clutter may hide "
                "targets or shift their angles. radio.background_cycles captures it anew.",
            )

    def _offsets_ppm(self) -> dict[str, float]:
        carrier = free_carrier(self.scenario)
        if carrier is None:
            return {}
        cfos = {"comm_tx": self.links["G2"].offset, "comm_rx": -self.links["G1"].offset}
        tuning, rate_hz = self._tuning, units.symbol_rate_hz(self.scenario)
        found = {
            role: 1e6 * clock_error(cfo - tuning.between(role, "radar", rate_hz), carrier)
            - tuning.trim_ppm(role)
            for role, cfo in cfos.items()
        }
        if self._calibration is not None:
            calibration.check_offsets(self._calibration, self.serials, found, self.warnings)
        return found

    def quiet(self) -> None:
        for sender in SENDERS:
            self.clients.ask(sender, RadioNode.quiet).result()

    def send(
        self, role: str, method: Callable[Concatenate[Any, P], float], *args: P.args, **kw: P.kwargs
    ) -> None:
        """Make a call that sends a buffer, and check its level."""
        if clipped := self.clients.ask(role, method, *args, **kw).result():
            remedy = " Set comm.symbol_power, so that the design and the DAC's scale agree."
            self.warnings.add(
                (Cause.CLIPPING, role),
                f"The DAC of {role} clipped {100 * clipped:.2g}% of its samples."
                + (remedy if role == "comm_tx" else ""),
            )

    def _truth(self, link: str) -> Complex | None:
        room = self.room
        fact = self.journal.fact(f"truth-{link}", _Truth, lambda: _Truth(room.true_channel(link)))
        return fact.channel

    def hear(
        self,
        role: str,
        name: str,
        method: Callable[Concatenate[Any, P], R],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Callable[[], R]:
        """Start a call that captures. The result waits for it, records it and checks its level."""
        self.journal.cue(role, name)
        reply = self.clients.ask(role, method, *args, **kwargs)

        def answer() -> R:
            value = reply.result()
            fetch = self.clients.ask
            self.journal.capture(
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
                self.warnings.add(
                    (Cause.CLIPPING, role),
                    f"The ADC of {role} clipped {100 * clipped:.2g}% of the capture {name}, so "
                    "figures from it may be too high or low. Something grew louder after the "
                    "levels were set.",
                )
            return value

        if receivers_share_a_board(self.scenario):
            value = answer()
            return lambda: value
        return answer
