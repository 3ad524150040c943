"""The frames that a scenario calls for, and whether they fit its radios."""

import math

from firmware_configs._profiles import PROFILES
from hil._dsp import sequences
from hil._dsp.frames import (
    GUARD,
    SILENCE,
    SLIDING_STEPS,
    BurstFrame,
    SoundingFrame,
    capture_symbols,
)
from hil._errors import BadInput
from hil._scenario import units
from hil._scenario.schema import MAX_SPEED_M_S, Scenario

MAX_CAPTURE_VALUES = 2**26
"""Samples times channels in one capture: 256 MiB."""
_LONGER, _LONG_S = 4, 0.04
_FREEDOM = 10_000
"""Independent values n in each of two captures. The floor of I/N is 2 sqrt(2 / n): -15.5 dB."""
_ALIKE = 4
"""Kept entries that count as one, since the phase noise of the radar's own return is common."""


def burst_frame(scenario: Scenario, piloted: bool = True) -> BurstFrame:
    """The scenario's burst frame. With "tracked", only the radar's buffer is cyclic."""
    symbols, burst = scenario.radar.symbols, scenario.burst
    sync = sequences.sync_length(scenario.comm.tx)
    if scenario.radio.sync == "tracked":
        return BurstFrame(symbols, sync, 0, 0, True)
    if scenario.radio.sync == "free":
        return BurstFrame(symbols, sync, SLIDING_STEPS * (symbols + GUARD), burst.passes, True)
    return BurstFrame(
        symbols, sync, burst.blocks, burst.repeats, False, piloted, units.rate_ratio(scenario)
    )


def sounding_frame(scenario: Scenario, sender: str) -> SoundingFrame:
    antennas = scenario.radar.tx if sender == "radar" else scenario.comm.tx
    power = units.pilot_power(scenario, sender)
    return SoundingFrame.of(sender, antennas, scenario.pilots.length, power)


def free_carrier(scenario: Scenario) -> float | None:
    """The carrier in symbol rates where the radios run free, and else None."""
    free = scenario.radio.sync != "shared"
    return units.carrier(scenario) if free else None


def long_capture(scenario: Scenario, symbols: int) -> int:
    """What to capture in place of `symbols` where outside bursts take some of the time."""
    wanted = max(_LONGER * symbols, _LONG_S * units.symbol_rate_hz(scenario))
    most = 0.8 * _most_samples(scenario) / scenario.radio.oversampling
    return max(symbols, capture_symbols(min(wanted, most)))


def measuring_capture(scenario: Scenario, flagged_share: float) -> int:
    """The symbols in which the radar keeps enough entries to measure I/N well below its limit."""
    kept = max(1.0, scenario.sampling * math.prod(scenario.mask_shape) / _ALIKE)
    pulses = _FREEDOM / kept / (1 - 2 * echo_band(scenario)) / max(0.5, 1 - flagged_share)
    most = 0.8 * _most_samples(scenario) / scenario.radio.oversampling
    return capture_symbols(min(pulses * (scenario.radar.symbols + GUARD), most))


def _most_samples(scenario: Scenario) -> int:
    radar, comm = scenario.radar, scenario.comm
    antennas = max(radar.tx, radar.rx, comm.tx, comm.rx)
    return min(PROFILES[scenario.radio.model].max_samples(), MAX_CAPTURE_VALUES // antennas)


def check_size(scenario: Scenario) -> None:
    """Refuse a scenario whose buffers would not fit a radio, or memory."""
    frame, radio = burst_frame(scenario), scenario.radio
    radar, comm = scenario.radar, scenario.comm
    antennas = max(radar.tx, radar.rx, comm.tx, comm.rx)
    most = _most_samples(scenario)
    sounding = 2 * (scenario.pilots.length + SILENCE + sequences.sync_length(antennas))
    keys = "burst.passes" if frame.sliding else "burst.blocks, burst.repeats"
    burst = frame.rounds * frame.length + frame.quiet_pulses * frame.period
    if radio.backend == "model":
        keys, most = "burst.blocks, burst.repeats", MAX_CAPTURE_VALUES // antennas
        blocks = scenario.burst.blocks * max(scenario.burst.repeats, 4)
        needs = {keys: int(blocks * radar.symbols * max(comm.rate_ratio, 1))}
    else:
        burst = max(frame.capture, frame.quiet_capture) if burst < most else burst
        needs = {keys: burst * radio.oversampling, "pilots.length": sounding * radio.oversampling}
    for key, samples in needs.items():
        if samples > most:
            raise BadInput(
                f"a capture would hold {samples:,} samples a channel, and the limit for this rig "
                f"is {most:,}: lower {key} or radar.symbols"
            )


def echo_band(scenario: Scenario) -> float:
    """The Doppler shift of the fastest echo, in cycles a pulse."""
    pulses_s = units.symbol_rate_hz(scenario) / (scenario.radar.symbols + GUARD)
    return min(0.25, MAX_SPEED_M_S * units.hz_per_m_s(scenario) / pulses_s)
