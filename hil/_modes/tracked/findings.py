"""What makes a tracked burst hard, as the samples show it, with a remedy for each cause."""

import math
from collections import Counter
from dataclasses import dataclass, field

from hil._dsp.estimation import Estimates, decibels
from hil._loop.watcher import Subject
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.lock import Lock
from hil._modes.tracked.messages import Listened, Sent
from hil._modes.tracked.tally import Sums
from hil._nodes.causes import COLD_PPM_S, SHORT_COHERENCE_S, Cause, cold_crystal
from hil._nodes.messages import Plan
from hil._scenario import units
from hil._scenario.schema import Scenario

_WIDE_SPREAD = 0.03**2
"""In symbols squared. It keeps a null above about -27 dB."""
_COSTLY = 1.8
_CLIPPED = 1e-4
_SLOW_HOST = (
    "Close other programs, give each radio a USB controller of its own, or lower "
    "radio.sample_rate_hz."
)


@dataclass
class Trouble:
    """`predictions`, `overflows` and `clipped` are by node. `clipped` holds each block's share."""

    predictions: dict[str, Prediction] = field(default_factory=dict)
    overflows: Counter[str] = field(default_factory=Counter)
    blocks: Counter[str] = field(default_factory=Counter)
    clipped: dict[str, float] = field(default_factory=dict)
    drift_ppm_s: float = 0.0

    def note_sent(self, sent: Sent) -> None:
        self.drift_ppm_s = sent.drift_ppm_s
        self._note_clipped("comm_tx", sent.clipped)

    def note_heard(self, role: str, report: Listened) -> None:
        self.predictions[role] = report.prediction
        self.overflows[role] += report.overflow
        self._note_clipped(role, report.clipped)

    def _note_clipped(self, role: str, share: float) -> None:
        self.blocks[role] += 1
        self.clipped[role] = self.clipped.get(role, 0.0) + share


def causes(scenario: Scenario, lock: Lock, trouble: Trouble) -> dict[Subject, str]:
    """A sentence or two for each subject that needs attention."""
    found: dict[Subject, str] = {}
    predictions = trouble.predictions.values()
    if (spread := max((each.spread for each in predictions), default=0.0)) > _WIDE_SPREAD:
        found[Cause.MULTIPATH] = (
            f"Multipath: the pilots show a delay spread of about "
            f"{1e9 * spread**0.5 / units.symbol_rate_hz(scenario):.0f} ns, which smears each "
            f"symbol by {decibels(2 * spread):.0f} dB and so limits nulls and the rate. Raise "
            "radio.oversampling for longer symbols, or use Scheme II with space-time."
        )
    speed = max((each.speed for each in predictions), default=0.0)
    if speed * SHORT_COHERENCE_S**2 > 2 * math.log(2):
        found[Cause.FAST_ROOM] = (
            f"The room changes fast, with a coherence time of about "
            f"{math.sqrt(2 * math.log(2) / speed):.1f} s, so a design is out of date by the "
            "time it is on the air. Keep the room still, or use Scheme II with "
            "space-time, whose null does not depend on G2."
        )
    if abs(trouble.drift_ppm_s) > COLD_PPM_S:
        found[Cause.CRYSTALS] = cold_crystal("comm_tx and the radar", trouble.drift_ppm_s)
    dropouts = {"comm_tx": lock.underflows, **trouble.overflows}
    if any(dropouts.values()):
        counts = ", ".join(f"{count} at {role}" for role, count in dropouts.items() if count)
        found[Cause.DROPOUTS] = f"The streams had dropouts: {counts}. {_SLOW_HOST}"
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


def costly(first: Plan, sounded: Estimates, power: float, now: Estimates) -> str | None:
    """Where a burst needed far more power than the design for the sounded channels."""
    if power < _COSTLY * first.power:
        return None
    noisier = max(now.noise_var / sounded.noise_var, now.jitter_var / (sounded.jitter_var + 1e-9))
    cause = "The channels have faded since."
    if noisier > _COSTLY:
        cause = (
            f"Comm RX is disturbed {decibels(noisier):.0f} dB more while both systems stream, by "
            "what it cannot cancel of the radar or by others: lower the radar's level, or shorten "
            "its pulse (radar.symbols)."
        )
    return (
        f"{first.method} used {power / first.power:.1f} times the power that the sounded channels "
        f"called for. {cause}"
    )


def no_lock(scenario: Scenario, lock: Lock, trouble: Trouble) -> str:
    what = (
        "comm_tx lost its lock to the radar" if lock.ever else "comm_tx did not lock to the radar"
    )
    known = " ".join(causes(scenario, lock, trouble).values())
    if known or lock.measurements:
        return f"{what}. {known or 'Its timing jumps, although no radio reports a dropout.'}"
    return (
        f"{what}, which heard its sounding but none of the pilots in its stream in time. Either "
        "the host takes most of a second to act on a block, the design leaves too little of the "
        "pilots at the radar, or a cold crystal has moved the carrier since. Run `hil doctor`, or "
        'try radio.sync = "free"'
    )


def no_progress(seconds: float, sums: Sums) -> str:
    if not sums.deliveries:
        return f"comm_rx heard none of comm_tx's frames in {seconds:g} s"
    return (
        f"comm_rx decoded nothing new in {seconds:g} s, with {100 * sums.set_aside:.0f}% of the "
        "pulses hit or lost: the link is too weak or too disturbed for comm.capacity"
    )
