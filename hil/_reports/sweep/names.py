"""Scenario keys in words, with their units, for the axes of figures."""

import re

from hil._studies.axes import Label

_NORMALISED = "normalised"
_UNITS = {
    "_deg_s": "degrees/s",
    "_ppm_s": "ppm/s",
    "_mb_s": "MB/s",
    "_m_s": "m/s",
    "_per_s": "1/s",
    "_deg": "degrees",
    "_dbfs": "dBFS",
    "_dbc": "dBc",
    "_db": "dB",
    "_hz": "Hz",
    "_ns": "ns",
    "_s": "s",
    "_m2": "m²",
    "_m": "m",
    "_mb": "MB",
    "_ppm": "ppm",
    "_var": _NORMALISED,
    "_symbols": "symbols",
    "_samples": "samples",
    "_cycles": "cycles",
}
"""By the ending of a key's name. The first that fits counts."""
_WORDS = {
    "record_limit_mb": "Limit on recording",
    "radar.tx": "Radar TX array (antennas)",
    "radar.rx": "Radar RX array (antennas)",
    "radar.symbols": "Pulse length L (symbols)",
    "radar.sampling": "Sampling rate p (share of samples kept)",
    "radar.power": f"Radar power ρ² ({_NORMALISED})",
    "radar.path_loss_db": "Two-way path loss",
    "radar.snr_db": "Echo SNR",
    "radar.noise_var": "Radar noise variance",
    "comm.tx": "Link TX array (antennas)",
    "comm.rx": "Link RX array (antennas)",
    "comm.capacity": "Capacity C (bit/symbol)",
    "comm.power_budget": f"Link power budget per block ({_NORMALISED})",
    "comm.symbol_power": f"Link power limit per symbol ({_NORMALISED})",
    "comm.noise_var": "Link noise variance",
    "comm.rate_ratio": "Link over radar symbol rate (ratio)",
    "comm.delay_symbols": "Timing error",
    "targets.reflection": "Target reflection coefficient (real, imaginary)",
    "targets.speed_deg_s": "Target angular speed",
    "targets.rcs_m2": "Target radar cross-section",
    "room.start_s": "Starting time in the walk",
    "room.radar_m": "Radar position",
    "room.comm_tx_m": "Link TX position",
    "room.comm_rx_m": "Link RX position",
    "room.radar_gap_m": "Sideways gap between the radar's arrays",
    "room.radar_above_m": "Height of the radar's RX array above its TX",
    "room.comm_tx_turn_deg": "Link TX orientation",
    "room.comm_rx_turn_deg": "Link RX orientation",
    "room.walls": "Wall material",
    "room.floor": "Floor and ceiling material",
    "room.thickness_m": "Wall thickness",
    "channels.h_var": "Variance of the link's channel H",
    "channels.g1_var": "Variance of the radar-to-link channel G1",
    "channels.g2_var": "Variance of the link-to-radar channel G2",
    "channels.jitter_var": "Phase jitter variance (rad²)",
    "pilots.length": "Pilot length (symbols)",
    "pilots.in_model": "Channels estimated from pilots",
    "design.robust": "Design robust to estimation error",
    "design.starts": "Starting points of the joint design (masks)",
    "design.inr_db": "I/N target",
    "design.inr_limit_db": "I/N limit",
    "burst.blocks": "Burst length (blocks)",
    "burst.repeats": "Repeats of each block (captures)",
    "burst.passes": "Burst length (vernier passes)",
    "burst.seconds": "Burst duration (s)",
    "burst.age_s": "Age of the channel estimates",
    "burst.pause_s": "Pause between cycles",
    "fusion.method": "Completion method",
    "fusion.rank": "Assumed rank (targets)",
    "fusion.blocks": "Completed matrices (pulses)",
    "fusion.false_alarm": "False-alarm probability (per search)",
    "radio.sync": "Synchronisation",
    "radio.carrier_hz": "Carrier frequency",
    "radio.sample_rate_hz": "Sample rate (samples/s)",
    "radio.oversampling": "Oversampling (samples/symbol)",
    "radio.max_tx_gain_db": "Highest TX gain",
    "radio.radar_snr_db": "Radar level, as SNR",
    "radio.comm_snr_db": "Link level, as SNR",
    "radio.background": "Background subtraction",
    "radio.background_cycles": "Time between backgrounds",
    "radio.link_mb_s": "Assumed host-to-radio throughput",
    "radio.pace": "Pace (seconds of air per second)",
    "radio.gains_db.radar_tx": "Radar TX gain (dB)",
    "radio.gains_db.radar_rx": "Radar RX gain (dB)",
    "radio.gains_db.comm_tx": "Link TX gain (dB)",
    "radio.gains_db.comm_rx": "Link RX gain (dB)",
    "impairments.oscillator_ppm": "Largest oscillator offset",
    "impairments.linewidth_hz": "Oscillator linewidth",
    "impairments.array_phase_deg": "Array phase error",
    "impairments.array_gain_db": "Array gain error",
    "impairments.leakage_db": "Radar TX-to-RX leakage",
    "impairments.delay_samples": "Converter delay",
    "impairments.wifi_duty": "Wi-Fi duty cycle (share of time)",
    "impairments.wifi_db": "Wi-Fi level over the noise",
    "impairments.tone_db": "Tone level over the noise",
    "impairments.drift_ppm_s": "Crystal drift",
    "impairments.ripple_db": "Passband ripple",
    "impairments.skew_ns": "Skew between channels",
    "impairments.compression_dbc": "Third-order distortion",
    "impairments.link_mb_s": "Host-to-radio throughput",
    "impairments.stall_s": "Stall duration",
}
"""Those keys whose own words, after their section's, would not tell a reader."""
_SECTIONS = {"targets": "target", "channels": "channel", "comm": "link", "impairments": ""}
_ACRONYMS = re.compile(r"\b(dc|lo|iq|tx|rx|snr)\b")


def axis_name(key: str) -> str:
    """A key's label, such as "Capacity C (bit/symbol)" for comm.capacity."""
    words, unit = _named(key)
    return f"{words} ({unit})" if unit else words


def stated(key: str, value: Label) -> str:
    """A key with its value, such as "Capacity C (bit/symbol): 4"."""
    return f"{axis_name(key)}: {value}"


def _named(key: str) -> tuple[str, str]:
    """A key's words and unit. Lists count from 1, and the first target's goes without saying."""
    parts = key.split(".")
    places = [str(int(part) + 1) for part in parts if part.isdecimal()]
    *sections, name = (part for part in parts if not part.isdecimal())
    ending = next((each for each in _UNITS if name.endswith(each)), "")
    own = " ".join([*(_SECTIONS.get(each, each) for each in sections), name.removesuffix(ending)])
    own = _ACRONYMS.sub(lambda found: found[0].upper(), own.replace("_", " ").strip())
    words = _WORDS.get(".".join([*sections, name]), own[0].upper() + own[1:])
    words, _, unit = words.removesuffix(")").partition(" (")
    if places not in ([], ["1"]):
        words += f", number {', '.join(places)}"
    return words, unit or _UNITS.get(ending, "")
