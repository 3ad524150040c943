"""Sounding with other tools: the pilots as a file, and estimates from recordings of them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil._dsp.estimation import LinkEstimate
from hil._dsp.frames import SoundingFrame
from hil._dsp.pulse import EDGE, modulate
from hil._dsp.recordings import sound_recording
from hil._dsp.search import NotHeard
from hil._errors import BadInput
from hil._formats.iq import read_iq
from hil._formats.sigmf_pair import DATA, META, read_meta
from hil._scenario import units
from hil._scenario.frames import sounding_frame
from hil._scenario.schema import Scenario
from hil._types import Complex

Captures = Mapping[str, str | os.PathLike[str] | Sequence[str | os.PathLike[str]]]
"""For each link its recording, or one for each antenna."""

_INT16_FULL_SCALE = 2**15
_ENDS = {"H": ("comm_tx", "comm_rx"), "G1": ("radar", "comm_rx"), "G2": ("comm_tx", "radar")}
"""Each link's sender and receiver."""


def link_named(name: str) -> str:
    link = name.strip().upper()
    if link not in _ENDS:
        raise BadInput(f"there is no link {name!r}: choose H, G1 or G2")
    return link


def pilot_samples(scenario: Scenario, link: str) -> Complex:
    """What a link's sender plays, as (antennas, n) at a full scale of 1. Play it once or more."""
    train = _file_frame(scenario, _ENDS[link_named(link)][0]).train()
    return modulate(np.roll(train, EDGE, axis=1), scenario.radio.oversampling)


def estimate_offline(
    scenario: Scenario, captures: Captures, datatype: str | None = None
) -> dict[str, Any]:
    """The estimates that these recordings give, under the names that sounding uses."""
    arrays: dict[str, Any] = {}
    for name, path in captures.items():
        link = link_named(name)
        if datatype is not None or not isinstance(path, str | os.PathLike):
            raise BadInput(f"{link} takes one recording, of SigMF or raw complex64")
        found = _estimate(scenario, link, Path(path))
        arrays |= {
            link: found.matrix,
            f"{link.lower()}_error_var": found.error_var,
            f"{link.lower()}_offset_hz": found.offset * units.symbol_rate_hz(scenario),
            "radar_noise_var" if link == "G2" else "noise_var": found.noise_var,
        }
        if link == "G1":
            arrays["jitter_var"] = found.jitter_var
    return arrays


def _file_frame(scenario: Scenario, sender: str) -> SoundingFrame:
    frame, full_scale = sounding_frame(scenario, sender), units.dac_full_scale(scenario, sender)
    return SoundingFrame(frame.sync / full_scale, frame.pilots / full_scale)


def _estimate(scenario: Scenario, link: str, path: Path) -> LinkEstimate:
    """The matrix takes exported samples to recorded ones. A run's own capture gets its units."""
    (sender, receiver), radio = _ENDS[link], scenario.radio
    antennas = scenario.radar.rx if receiver == "radar" else scenario.comm.rx
    samples, rate_hz = read_iq(path, channels=antennas)
    if rate_hz is not None and abs(rate_hz / radio.sample_rate_hz - 1) > 1e-4:
        raise BadInput(
            f"{path} was recorded at {rate_hz:g} Hz, but radio.sample_rate_hz is "
            f"{radio.sample_rate_hz:g}"
        )
    frame, gain_db = _file_frame(scenario, sender), _recorded_gain_db(path)
    if gain_db is not None:
        samples = samples * _INT16_FULL_SCALE * units.adc_count(scenario, receiver, gain_db)
        frame = sounding_frame(scenario, sender)
    carrier = radio.carrier_hz / units.symbol_rate_hz(scenario)
    try:
        found = sound_recording(samples, radio.oversampling, frame, carrier)
    except NotHeard:
        raise BadInput(
            f"{path}: the pilots of {sender} were not found. Record at least "
            f"{2 * frame.length * radio.oversampling} samples while they play, and use the "
            "scenario that they were exported from"
        ) from None
    if found.error_var * found.matrix.size > 0.5 * np.linalg.norm(found.matrix) ** 2:
        raise BadInput(
            f"{path}: the sync word is there, but the pilots do not fit. Were they exported with "
            f"pilots.length = {scenario.pilots.length}?"
        )
    return found


def _recorded_gain_db(path: Path) -> float | None:
    meta = Path(f"{path.with_suffix('') if path.suffix in (META, DATA) else path}{META}")
    gain_db = read_meta(meta)["global"].get("radcom:rx_gain_db") if meta.is_file() else None
    return float(gain_db) if isinstance(gain_db, int | float) and abs(gain_db) < 200 else None
