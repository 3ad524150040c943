"""What can be wrong with a room, each with its remedy, in the words of errors and warnings."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import INTERMEDIATE
from hil._dsp.tones import find_tones, without_tones
from hil._errors import NodeFailure
from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._types import Complex

HEAVY = 0.2
"""Outside interference that takes this share of the time is named."""
LOUD_TONE = 10.0
"""So is a tone with this power over all else in the band."""
COLD_PPM_S = 0.25
"""And crystals that drift apart this fast."""
SHORT_COHERENCE_S = 6.0
"""And a room whose coherence time is shorter than this."""
LOWER_THE_RADAR = "lower the radar's level, or move comm_rx away from it"
ONE_REFERENCE = (
    "check the cable from the node's 40 MHz source to each clock input, and that each board boots "
    "on it (`hil firmware`). `hil doctor` measures the offsets"
)
_SAME_CRYSTAL_PPM = 0.05
_SAME_LINE = 0.01
_MOST_UNCANCELLED = 0.01
"""The share of its power that a radar is taken to leave at the worst."""


class Cause(Enum):
    """What a warning has found, where that may explain a missed null or a low rate."""

    SLOW_HOST = auto()
    DROPOUTS = auto()
    FAST_ROOM = auto()
    WALKER = auto()
    FADES = auto()
    CHANNEL_MOVED = auto()
    MULTIPATH = auto()
    CRYSTALS = auto()
    LOUD_RADAR = auto()
    TONE = auto()
    OUTSIDE = auto()
    NOISE = auto()
    CLIPPING = auto()


def radar_power(scenario: Scenario, estimates: Estimates, S: Complex) -> float:
    """The power of the radar's pulse at an antenna of comm RX."""
    return scenario.radar_power * float(np.mean(np.abs(estimates.G1 @ S) ** 2))


def radar_can_explain(power: float, disturbance: float) -> bool:
    """Whether so much may be what is left at comm RX of a radar that arrives with this power."""
    return power * _MOST_UNCANCELLED > disturbance


def outside(share: float) -> str:
    return (
        f"Outside interference, such as Wi-Fi, takes {100 * share:.0f}% of the time: move "
        "radio.carrier_hz to a quieter channel, or switch its source off."
    )


def tone(scenario: Scenario, frequency: float) -> str:
    """Advice on a spur, whose `frequency` is in symbol rates from the middle of the band."""
    hz = scenario.radio.carrier_hz + (INTERMEDIATE + frequency) * units.symbol_rate_hz(scenario)
    return (
        f"A steady tone lies in the signal's band, near {hz / 1e6:.3f} MHz: move radio.carrier_hz "
        "away from it, or switch its source off."
    )


def clipping(scenario: Scenario, role: str) -> str:
    """Why a receiver's ADC clips."""
    key = "radar_rx" if role == "radar" else role
    if getattr(scenario.radio.gains_db, key) is not None:
        return f"the gain that radio.gains_db.{key} fixes is too high"
    return "something grew louder after the levels were set"


def is_our_lo(frequency: float, offsets: Iterable[float]) -> bool:
    """Whether a tone is the receiver's own LO, or that of a sender with one of these CFOs."""
    return any(abs(INTERMEDIATE + frequency - lo) < _SAME_LINE for lo in (0.0, *offsets))


def check_one_reference(scenario: Scenario, names: list[str], offsets: list[float]) -> None:
    """Fail unless a receiver's boards all hear a sender at one CFO."""
    apart_ppm = 1e6 * (np.array(offsets) - offsets[0]) / units.carrier(scenario)
    if abs(apart_ppm[worst := int(np.abs(apart_ppm).argmax())]) > _SAME_CRYSTAL_PPM:
        raise NodeFailure(
            f"{names[worst]} is {abs(apart_ppm[worst]):.2g} ppm off {names[0]}, so they are not "
            f"on one reference: {ONE_REFERENCE}"
        )


def cold_crystal(between: str, ppm_s: float) -> str:
    return (
        f"The crystals of {between} drift apart by {abs(ppm_s):.2g} ppm a second, as a cold "
        "crystal does: let the radios warm up for some minutes, out of any draught."
    )


def in_capture(scenario: Scenario, hearing: FlaggedCapture, offsets: Iterable[float]) -> str | None:
    """What else was on the air, if it was enough to drown a sender."""
    if hearing.share > HEAVY:
        return outside(hearing.share)
    values, used = hearing.wide.filtered().points[:, ::2], np.repeat(~hearing.flagged, 2)
    tones = [t for t in find_tones(values, used, 2)[:1] if not is_our_lo(2 * t, offsets)]
    rest = without_tones(values, used, tones)
    if np.linalg.norm(values[:, used]) ** 2 > LOUD_TONE * np.linalg.norm(rest[:, used]) ** 2:
        return tone(scenario, 2 * tones[0])
    return None
