"""The steps on IQ waveforms: the same for simulated, emulated and real radios."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from msgspec import Struct
from msgspec.structs import asdict, astuple

from hil._dsp.estimation import LinkEstimate, as_estimates, decibels, mismatch, rotated_by_board
from hil._dsp.sounding import clock_error
from hil._loop import calibration, reflector
from hil._loop.context import Context
from hil._loop.findings import warn_of_sounding
from hil._loop.journal import Journal
from hil._loop.levels import Gains, apply_gains, find_levels, with_fixed
from hil._loop.radios import Radios
from hil._loop.steps import LINKS, Measurement, Mode, Sending, Setup, Sounding
from hil._loop.tuning import Tuner, apply_tuning
from hil._nodes.messages import ArrayGains, Plan, Reference, Tuning
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._records.calibrations import Calibration
from hil._scenario import units
from hil._scenario.frames import free_carrier
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, board_rows, is_stack
from hil._types import Complex

_ROOM_CHANGED_DB = -10.0
_HEARD_BY = {"radar": {"G1": "comm_rx"}, "comm_tx": {"H": "comm_rx", "G2": "radar"}}


class _Levels(Gains):
    """The gains in use, and the array calibration that goes with them."""

    array_rx: Complex | None = None
    array_tx: Complex | None = None
    array_leakage: Complex | None = None


class _Background(Struct):
    taken: bool


class _Truth(Struct):
    channel: Complex | None = None


class RadioBackend:
    """Opens, levels and sounds the radios, and hands each burst to its `Mode`.

    `saved` holds the calibrations to choose from, or is None to use and ask for none.
    """

    def __init__(self, context: Context, mode: Mode, saved: list[Calibration] | None) -> None:
        self._radios, self._mode, self._saved = Radios(context, Gains(), {}), mode, saved
        self._tuning, self._fresh, self._regained = Tuning(), False, False
        self._calibration: Calibration | None = None
        self._background_s: float | None = None
        self._G2_at_background: Complex | None = None

    @property
    def _context(self) -> Context:
        return self._radios.context

    def radios(self, purpose: str) -> Radios:
        return self._radios

    def open(self, S: Complex) -> None:
        context = self._context
        clients, journal, addresses = context.clients, context.journal, context.room.open()
        context.watcher.stage("opening the radios")
        opening = {
            role: clients.ask(role, RadioNode.open, context.scenario, addresses)
            for role in RADIO_ROLES
        }
        serials: dict[str, str] = {role: reply.result().serial for role, reply in opening.items()}
        emulated = context.scenario.radio.real and any(
            r.result().emulated for r in opening.values()
        )
        self.setup = Setup(S, emulated=journal.event("emulated", emulated))
        self._radios = replace(self._radios, serials=serials)
        self._background_s = None
        context.watcher.stage("setting levels")
        context.air_time.doing("levels")
        levels = journal.fact("levels", _Levels, self._find_levels)
        self._tuning = journal.maybe("tuning", Tuning, lambda: self._tuning) or Tuning()
        apply_tuning(clients, self._tuning)
        self._take(levels)
        if self._mode.streams:  # Now, and not while a sounding grows old.
            for reply in [clients.ask(role, RadioNode.load_kernels) for role in RADIO_ROLES]:
                reply.result()

    def reconfigure(self, context: Context) -> None:
        before, self._radios = self._radios.gains, replace(self._radios, context=context)
        if (gains := with_fixed(context.scenario, before)) != before:
            self._set_gains(gains)
            self._regained |= (gains.radar_tx, gains.radar_rx) != (before.radar_tx, before.radar_rx)

    def load(self, S: Complex) -> None:
        self.setup = replace(self.setup, S=S)
        self._context.clients.ask("radar", RadarNode.load, S).result()
        self._radios.line_up(S)
        if self._context.scenario.radio.background:
            self._learn_background()

    def calibrate(self, angle_deg: float, moving_s: float | None, ask: bool) -> Calibration | None:
        return reflector.measure(self._radios, self._mode, self.setup.S, angle_deg, moving_s, ask)

    def sound(self, cycle: int, walk_time_s: float | None) -> Sounding:
        context, radios = self._context, self._radios
        scenario, room = context.scenario, context.room
        if self._regained:  # The calibration and the background were for the radar's old gains.
            self._take(self._calibrated(radios.gains))
            self.load(self.setup.S)
            radios, self._regained = self._radios, False
        room.begin(cycle)
        radios.line_up(self.setup.S)
        every = scenario.radio.background_cycles
        if self._background_s is not None and every and cycle and cycle % every == 0:
            self._learn_background()
        walk_time_s = room.walk_time_s() if walk_time_s is None else walk_time_s
        room.rewind(walk_time_s)
        context.air_time.doing("sounding")
        time_s = room.time_s()
        links: dict[str, LinkEstimate] = {}
        heard_s: dict[str, float] = {}
        truths: dict[str, Complex | None] = {}
        stacked = is_stack(scenario, "radar")
        radios.quiet()
        for sender, receivers in _HEARD_BY.items():
            # Pilots in place of a stack's pulses would undo its lining up, so those serve.
            S = self.setup.S if sender == "radar" and stacked else None
            if S is None:
                radios.send(sender, RadioNode.send_pilots)
            else:
                radios.send(sender, RadarNode.send_waveforms, S)
            answers = {
                link: radios.hear(role, f"pilots-{link}", RadioNode.sound, sender, S)
                for link, role in sorted(receivers.items(), reverse=not stacked)
            }
            for link, answer in answers.items():
                links[link], heard_s[link] = answer(), room.time_s()
                truths[link] = self._truth(link)
            context.clients.ask(sender, RadioNode.quiet).result()
        self._check_background(links["G2"].matrix)
        warn_of_sounding(scenario, links, context.warnings)
        nmse_db = {
            link: _error_db(scenario, link, links[link].matrix, truth)
            for link in LINKS
            if (truth := truths[link]) is not None
        }
        estimates, self._fresh = as_estimates(links, units.rate_ratio(scenario)), True
        offsets_ppm = self._offsets_ppm(links)
        return Sounding(
            cycle,
            time_s,
            estimates,
            links,
            nmse_db or None,
            heard_s,
            offsets_ppm,
            walk_time_s,
            self._background_s,
        )

    def listen_alone(self, sounding: Sounding) -> Reference:
        return self._mode.listen_alone(self._radios, self.setup, sounding)

    def measure(
        self, plan: Plan, sounding: Sounding, reference: Reference, sending: Sending | None
    ) -> Measurement:
        """Measure one burst. A stream takes seconds, so each but the first sounds for itself."""
        journal, mode = self._context.journal, self._mode
        if not mode.streams:
            return mode.measure(self._radios, self.setup, sounding, plan, reference, sending)
        with journal.within(plan.method):
            if journal.event("sounded", not self._fresh) or journal.format < 3:
                sounding = self.sound(sounding.cycle, sounding.walk_time_s)
                reference = self.listen_alone(sounding)
            self._fresh = False
            return mode.measure(self._radios, self.setup, sounding, plan, reference, sending)

    def wait(self, seconds: float, quiet: bool = True) -> None:
        if quiet:
            self._radios.quiet()
        self._context.air_time.doing("waiting")
        self._context.room.wait(seconds)
        self._fresh = False

    def true_angles_deg(self) -> list[float] | None:
        return self._context.room.true_angles_deg()

    def _find_levels(self) -> _Levels:
        context = self._context
        tuner = Tuner(context.scenario, context.clients)
        gains = find_levels(context.scenario, context.clients, context.warnings, tuner)
        self._tuning = tuner.tuning
        return self._calibrated(gains)

    def _calibrated(self, gains: Gains) -> _Levels:
        """The calibration that fits these gains, and the gains that then go with it."""
        context, serial = self._context, self._radios.serials["radar"]
        if self._saved is None:
            return _Levels(**asdict(gains))
        self._calibration, array, gains = calibration.choose(
            self._saved, context, serial, gains, self._calibrate_at, self._leakage_at
        )
        return _Levels(*astuple(gains), *(astuple(array) if array else ()))

    def _calibrate_at(self, gains: Gains) -> Calibration | None:
        with self._calibrating(gains, "calibrating the array") as radios:
            return reflector.calibrate_first(radios, self._mode, self.setup.S)

    def _leakage_at(self, gains: Gains) -> Complex | None:
        with self._calibrating(gains, "checking the calibration") as radios:
            radios.context.clients.ask("radar", RadarNode.load, self.setup.S).result()
            radios.line_up(self.setup.S)
            radios.capture_background()
            return radios.context.clients.ask("radar", RadarNode.leakage).result()

    @contextmanager
    def _calibrating(self, gains: Gains, stage: str) -> Iterator[Radios]:
        """The radios at these gains, unrecorded: a replay finds the outcome among the levels."""
        context = replace(self._context, journal=Journal())
        context.watcher.stage(stage)
        with context.air_time.all_for("calibration"):
            apply_tuning(context.clients, self._tuning)
            apply_gains(context.clients, gains)
            yield Radios(context, gains, self._radios.serials)

    def _take(self, levels: _Levels) -> None:
        self._set_gains(Gains(levels.radar_tx, levels.comm_tx, levels.radar_rx, levels.comm_rx))
        array = None
        if levels.array_rx is not None and levels.array_tx is not None:
            array = ArrayGains(levels.array_rx, levels.array_tx, levels.array_leakage)
        self.setup = replace(self.setup, array=array)
        self._context.clients.ask("radar", RadarNode.take_calibration, array).result()

    def _set_gains(self, gains: Gains) -> None:
        apply_gains(self._context.clients, gains)
        self._radios = replace(self._radios, gains=gains)
        self.setup = replace(self.setup, gains_db={k: float(v) for k, v in asdict(gains).items()})

    def _learn_background(self) -> None:
        context, room = self._context, self._context.room
        context.watcher.stage("capturing the background")
        context.air_time.doing("background")
        self._radios.quiet()
        clear = context.journal.fact(
            "background", _Background, lambda: _Background(room.place_targets(False))
        )
        time_s = self._radios.capture_background() if clear.taken else None
        self._background_s, self._G2_at_background = time_s, None
        if clear.taken:
            room.place_targets(True)
        else:
            context.warnings.add(
                "background",
                "No background was captured, since nobody could be asked to clear the scene. "
                "Leakage and clutter remain in the radar's matrix and will show as targets.",
            )

    def _check_background(self, G2: Complex) -> None:
        """Warn if G2 shows that the room has changed. The radar cannot see its clutter drift."""
        if self._G2_at_background is None:
            self._G2_at_background = G2
        changed = decibels(mismatch(G2, self._G2_at_background)) > _ROOM_CHANGED_DB
        context, taken = self._context, self._background_s is not None
        if changed and taken and context.scenario.radio.model != "generic":
            context.warnings.add(
                "background",
                "The room has changed since the background was captured, so clutter may hide "
                "targets or shift their angles. radio.background_cycles captures it anew.",
            )

    def _offsets_ppm(self, links: dict[str, LinkEstimate]) -> dict[str, float]:
        context, serials = self._context, self._radios.serials
        carrier = free_carrier(context.scenario)
        if carrier is None:
            return {}
        cfos = {"comm_tx": links["G2"].offset, "comm_rx": -links["G1"].offset}
        tuning, rate_hz = self._tuning, units.symbol_rate_hz(context.scenario)
        found = {
            role: 1e6 * clock_error(cfo - tuning.between(role, "radar", rate_hz), carrier)
            - tuning.trim_ppm(role)
            for role, cfo in cfos.items()
        }
        if self._calibration is not None:
            calibration.check_offsets(self._calibration, serials, found, context.warnings)
        return found

    def _truth(self, link: str) -> Complex | None:
        room, journal = self._context.room, self._context.journal
        return journal.fact(
            f"truth-{link}", _Truth, lambda: _Truth(room.true_channel(link))
        ).channel


def _error_db(scenario: Scenario, link: str, estimate: Complex, truth: Complex) -> float:
    """An estimate's error. A board that starts by itself has a phase that no truth can tell."""
    (sender,) = (sender for sender, links in _HEARD_BY.items() if link in links)
    rx, tx = board_rows(scenario, _HEARD_BY[sender][link], "rx"), board_rows(scenario, sender, "tx")
    if len(rx) + len(tx) > 2:
        estimate = rotated_by_board(estimate, truth, rx, tx)
    return decibels(mismatch(estimate, truth))
