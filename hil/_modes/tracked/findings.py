"""What makes a tracked burst hard, as the samples show it, with a remedy for each cause."""

import math
from collections import Counter, defaultdict

from hil._dsp.estimation import Estimates, decibels
from hil._dsp.measures import Interference
from hil._dsp.search import energy
from hil._loop.findings import unnulled_eip
from hil._loop.room import Environment
from hil._loop.watcher import Subject
from hil._modes.tracked import tuning
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.lock import Lock
from hil._modes.tracked.messages import Answer, AtRadar, RxReport, TxReport
from hil._modes.tracked.tally import Sums
from hil._modes.tracked.timekeeping import Timekeeper
from hil._nodes.calibration import MOST_MISFIT
from hil._nodes.causes import (
    COLD_PPM_S,
    LOWER_THE_RADAR,
    SHORT_COHERENCE_S,
    Cause,
    cold_crystal,
    radar_can_explain,
    radar_power,
)
from hil._nodes.messages import Plan
from hil._scenario import units
from hil._scenario.clocks import can_run_free
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES
from hil._types import Complex

_WIDE_SPREAD = 0.03**2
"""In symbols squared. It keeps a null above about -27 dB."""
WALKER_SHARE, _FADING = 10**-3.2, 10**-1.3
"""Of G2's and of H's power. Less than that bounds no null, and costs no rate, that would show."""
_BOUNDED = 8.0
"""A walker explains an EIP that is within this factor of what its path lets through."""
_COSTLY = 1.8
_CLIPPED = 1e-4
_SLOW_HOST = (
    "Close other programs, give each radio a USB controller of its own, or lower "
    "radio.sample_rate_hz."
)
_BEHIND = 1.03
"""A node whose answers usually come this many frames apart does not keep up."""
_LEAST_RATE_HZ = 521e3


class StreamHealth:
    """What the nodes' answers show, by node. `clipped` adds up each block's share."""

    def __init__(self, frame_s: float) -> None:
        self._frame_s = frame_s
        self.clocks: dict[str, Timekeeper] = {role: Timekeeper(frame_s) for role in RADIO_ROLES}
        self.predictions: dict[str, Prediction] = {}
        self.faults: Counter[str] = Counter()
        self.blocks: Counter[str] = Counter()
        self.clipped: defaultdict[str, float] = defaultdict(float)
        self.dropped_s: defaultdict[str, float] = defaultdict(float)
        self._scatter: defaultdict[str, float] = defaultdict(float)
        self.drift_ppm_s = self.overrun = 0.0
        self.unfused, self.leakage_misfit = 0, 0.0
        self._in_a_hole: dict[str, set[str]] = {}

    def note(self, role: str, answer: Answer, dropped_s: float) -> None:
        self.blocks[role] += 1
        self.faults[role] += answer.fault
        self.clipped[role] += answer.clipped
        self.dropped_s[role] += dropped_s
        if isinstance(answer, TxReport):
            self.drift_ppm_s = answer.drift_ppm_s
        if isinstance(answer, RxReport):
            self.predictions[role] = answer.prediction
            self._scatter[role] += answer.prediction.scatter
            for board, lost_s in answer.holes_s.items():
                self.faults[board] += board not in self._in_a_hole.get(role, ())
                self.dropped_s[board] += lost_s
            self._in_a_hole[role] = set(answer.holes_s)
        if isinstance(answer, AtRadar):
            self.leakage_misfit = max(self.leakage_misfit, answer.leakage_misfit)

    def scatter(self, role: str) -> float:
        """The share of a receiver's channel that neither drifted nor stood still."""
        return self._scatter[role] / max(self.blocks[role], 1)

    def note_medium(self, room: Environment, seconds: float) -> None:
        self.overrun = room.overrun_s() / max(seconds, self._frame_s)

    def load(self, scenario: Scenario, role: str, lately: bool = False) -> float:
        """The share of a frame's time that a node works. On virtual time it is none."""
        return self.clocks[role].busy_s(lately) * (scenario.radio.clock_pace or 0) / self._frame_s

    def headroom(self, scenario: Scenario, lately: bool = False) -> float | None:
        if scenario.radio.clock_pace is None:
            return None
        return 1 - max(self.load(scenario, role, lately) for role in self.clocks)


def slower_rate(scenario: Scenario, load: float) -> str:
    """The remedy for a host whose work takes `load` times as long as the air."""
    rate_hz = scenario.radio.sample_rate_hz * tuning.LOAD / load
    if rate_hz < _LEAST_RATE_HZ:
        free = ', or radio.sync = "free", which needs no streams' * can_run_free(scenario)
        return (
            f"Even {_LEAST_RATE_HZ / 1e6:g} MS/s would be too much: use a faster host or link, "
            f"or a host for each node{free}."
        )
    rate_hz = max(math.floor(rate_hz / 1e4) * 1e4, _LEAST_RATE_HZ)
    return f"Set radio.sample_rate_hz = {rate_hz / 1e6:g}e6, or close other programs."


def _of_time(scenario: Scenario, trouble: StreamHealth) -> dict[Subject, str]:
    """A simulated medium that is too slow makes dropouts and slow nodes, so it takes the blame.

    Lateness that the queues rode out has changed no sample.
    """
    found: dict[Subject, str] = {}
    loads = {role: trouble.load(scenario, role) for role in trouble.clocks}
    for role, clock in trouble.clocks.items():
        loads[role] = max(loads[role], clock.slowness * (clock.slowness > _BEHIND))
    role = max(loads, key=loads.__getitem__)
    if loads[role] > 1 - tuning.LEAST_HEADROOM:
        found[Cause.SLOW_HOST] = (
            f"The host of {role}, or its link to the radio, is too slow: a frame takes it "
            f"{loads[role]:.2f} times as long as it lasts. {slower_rate(scenario, loads[role])}"
        )
    if counts := [f"{count} at {role}" for role, count in trouble.faults.items() if count]:
        lost = [f"{time_s:.2g} s at {role}" for role, time_s in trouble.dropped_s.items() if time_s]
        dropped = f" Samples lost, or dropped as stale: {', '.join(lost)}." if lost else ""
        remedy = "" if found else f" {_SLOW_HOST}"
        found[Cause.DROPOUTS] = f"The streams had dropouts: {', '.join(counts)}.{dropped}{remedy}"
    if found and trouble.overrun > tuning.MOST_OVERRUN:
        pace = (scenario.radio.pace or 1) * tuning.LOAD / (1 + trouble.overrun)
        return {
            Cause.DROPOUTS: "The simulated medium did not keep up with the wall clock: it was late "
            f"for {100 * min(trouble.overrun, 1):.0f}% of the time. Any dropouts are its doing, "
            f"and say nothing of radios. Close other programs, or set radio.pace = {pace:.2g} or "
            "less."
        }
    if trouble.unfused:
        found["unfused"] = (
            f"The fusion center fell behind, and missed {trouble.unfused} pulses. The link and the "
            "radar's figures are not affected."
        )
    return found


def causes(scenario: Scenario, trouble: StreamHealth) -> dict[Subject, str]:
    """A sentence or two for each subject that needs attention."""
    found, predictions = _of_time(scenario, trouble), trouble.predictions.values()
    if (spread := max((each.spread for each in predictions), default=0.0)) > _WIDE_SPREAD:
        found[Cause.MULTIPATH] = (
            f"Multipath: the pilots show a delay spread of about "
            f"{1e9 * spread**0.5 / units.symbol_rate_hz(scenario):.0f} ns, which smears each "
            f"symbol by {decibels(2 * spread):.0f} dB and so limits nulls and the rate. Raise "
            "radio.oversampling for longer symbols, or use Scheme II with space-time."
        )
    speed = max((each.speed for each in predictions), default=0.0)
    if trouble.scatter("comm_rx") > _FADING:
        found[Cause.FADES] = (
            f"Channel H changes by {decibels(trouble.scatter('comm_rx')):.0f} dB of its power "
            "before a design is on the air, as when someone walks through the link. The link gives "
            "way in a shadow: raise its antennas, or keep the line between them clear."
        )
    elif speed * SHORT_COHERENCE_S**2 > 2 * math.log(2) and trouble.scatter("radar") < WALKER_SHARE:
        found[Cause.FAST_ROOM] = (
            f"The room changes fast, with a coherence time of about "
            f"{math.sqrt(2 * math.log(2) / speed):.1f} s, so a design is out of date by the "
            "time it is on the air. Keep the room still. A null in time, such as that of "
            "space-time in Scheme II, does not depend on G2."
        )
    if abs(trouble.drift_ppm_s) > COLD_PPM_S:
        found[Cause.CRYSTALS] = cold_crystal("comm_tx and the radar", trouble.drift_ppm_s)
    if trouble.leakage_misfit > MOST_MISFIT:
        found["leakage"] = (
            f"Up to {100 * trouble.leakage_misfit:.0f}% of the radar's leakage was not as at its "
            "calibration, so its boards' phases could not be followed, and angles may be off. "
            "Keep people a metre from the arrays, and check each board's antennas. If the radar "
            "has been moved, run `hil calibrate`."
        )
    for role, total in trouble.clipped.items():
        if (share := total / trouble.blocks[role]) > _CLIPPED:
            found[Cause.CLIPPING, role] = (
                f"The DAC of {role} clipped {100 * share:.2g}% of its samples. Set "
                "comm.symbol_power, so that the design and the DAC's scale agree."
                if role == "comm_tx"
                else f"The ADC of {role} clipped {100 * share:.2g}% of its stream. Something is "
                "louder than it was when the levels were set."
            )
    return found


def walker_bound(
    scenario: Scenario, plan: Plan, S: Complex, trouble: StreamHealth, found: Interference
) -> str | None:
    """Where the part of G2 that cannot be predicted explains what a null let through."""
    share, wanted_db = trouble.scatter("radar"), scenario.design.inr_db
    in_time = scenario.scheme == 2 and plan.roots is not None
    if share < WALKER_SHARE or in_time or (wanted_db is not None and found.inr_db < wanted_db + 2):
        return None
    scattered = share * unnulled_eip(scenario, plan, S, trouble.predictions["radar"].matrix)
    if not scattered / _BOUNDED < found.eip < scattered * _BOUNDED:
        return None
    return (
        f"Something moves in the room, as a walker does: {decibels(share):.0f} dB of G2 changes "
        f"faster than feedback can follow. That bounds any null in space, such as that of "
        f"{plan.method}. A null in time holds: use space-time in Scheme II, or time-division in "
        "Scheme I."
    )


def costly(
    scenario: Scenario, S: Complex, first: Plan, sounded: Estimates, power: float, now: Estimates
) -> str | None:
    """A warning where a burst needed far more power than the design for the sounded channels."""
    if power < _COSTLY * first.power:
        return None
    radar = radar_power(scenario, now, S)
    before, since = (each.noise_var + each.jitter_var * radar for each in (sounded, now))
    faded = energy(sounded.H) / max(energy(now.H), 1e-300)
    cause = "Comm RX is no more disturbed than it was: the channels have changed since."
    if since > _COSTLY * before:
        why = (
            "and the radar is too faint there for that: look for another sender in the band, or "
            "lower comm.capacity, since a loud link disturbs itself"
        )
        if radar_can_explain(radar, since - before):
            why = f"as by what it cannot cancel of the radar: {LOWER_THE_RADAR}"
        cause = f"Comm RX is disturbed {decibels(since / before):.0f} dB more in streams, {why}."
    elif faded < _COSTLY < now.g2_error_var / max(sounded.g2_error_var, 1e-300):
        cause = (
            "Its null now allows for what the stream has shown of G2's movement and multipath, "
            "which a sounding is too short to show."
        )
    elif faded > _COSTLY:
        cause = f"Channel H has faded by {decibels(faded):.0f} dB since."
    return (
        f"{first.method} used {power / first.power:.1f} times the power that the sounded channels "
        f"called for. {cause}"
    )


def no_lock(scenario: Scenario, lock: Lock, trouble: StreamHealth) -> str:
    what = (
        "comm_tx lost its lock to the radar" if lock.ever else "comm_tx did not lock to the radar"
    )
    known = " ".join(causes(scenario, trouble).values())
    if known or lock.measurements:
        return f"{what}. {known or 'Its timing jumps, although no radio reports a dropout.'}"
    return (
        f"{what}, which heard its sounding but none of the pilots in its stream in time. Either "
        "the host takes over a second to act on a block, or a cold crystal has moved the "
        "carrier since. Run `hil doctor`" + ', or try radio.sync = "free"' * can_run_free(scenario)
    )


def no_progress(scenario: Scenario, sums: Sums, trouble: StreamHealth) -> str:
    span = f"in {tuning.GIVE_UP_S:g} s"
    if late := " ".join(_of_time(scenario, trouble).values()):
        return f"comm_rx decoded nothing new {span}. {late}"
    if not sums.deliveries:
        return f"comm_rx heard none of comm_tx's frames {span}"
    return (
        f"comm_rx decoded nothing new {span}, with {100 * sums.set_aside:.0f}% of the pulses "
        "flagged or lost: the link is too weak or too disturbed for comm.capacity"
    )
