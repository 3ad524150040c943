"""Sounding with other tools: the pilots as a file, and estimates from recordings of them."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from hil._dsp.estimation import LinkEstimate, decibels
from hil._dsp.pulse import EDGE, INTERMEDIATE, modulate
from hil._dsp.search import energy
from hil._dsp.sounding import reach_ppm
from hil._errors import BadInput
from hil._formats.files import typed_path
from hil._formats.iq_samples import checked_datatype
from hil._recordings.faults import Flaw, faults
from hil._recordings.frames import MOST_FRAMES
from hil._recordings.readings import DecodedRecording, PilotSearch
from hil._scenario import units
from hil._scenario.frames import sounding_frame
from hil._scenario.schema import Scenario
from hil._types import Complex

Captures = Mapping[str, str | os.PathLike[str] | Sequence[str | os.PathLike[str]]]
"""For each link its recording, or one for each antenna."""

_INT16_FULL_SCALE = 2**15
_ENDS = {"H": ("comm_tx", "comm_rx"), "G1": ("radar", "comm_rx"), "G2": ("comm_tx", "radar")}
"""Each link's sender and receiver."""
_WORTH_A_WARNING = 1e-3
"""The share of a row's power from which an error's cause is named."""
_CAUSES = {
    "clipped": "{share:.1%} of the samples are clipped on antenna {antennas}. Lower the gain",
    "compressed": "the signal on antenna {antennas} is compressed or clipped, in the player or the "
    "recorder. Lower the gains",
    "swapped": "I and Q are swapped on antenna {antennas} alone, so its row is wrong",
    "absent": "antenna {antennas} does not hold the pilots when the others do. It is dead or "
    "unplugged, or its recording did not start with theirs",
    "weak": "antenna {antennas} is more than 25 dB weaker than the strongest. Check its cable",
    "unplayed": "transmit antenna {antennas} is more than 25 dB weaker than the strongest. Was its "
    "channel played?",
    "image": "I and Q are out of balance on antenna {antennas}, or one of them is missing",
    "moving": "the channel or the gain changes from frame to frame, and the matrix is the mean. "
    "Turn off any AGC, and give all antennas one oscillator",
    "skewed": "the antennas are skewed in time by about {samples:.2g} sample(s). Start their "
    "recordings together",
    "echoes": "antenna {antennas} holds delayed copies of the pilots, which one matrix cannot "
    "describe: echoes, a narrow filter, or antennas that are skewed in time",
    "unsteady": "the gain or phase of antenna {antennas} changes within a frame: dropped samples, "
    "an AGC, or an oscillator of its own",
    "unexplained": "antenna {antennas} holds more during the pilots than they and the noise "
    "explain: bursts of interference, late echoes or phase noise",
}


def link_named(name: str) -> str:
    link = name.strip().upper()
    if link not in _ENDS:
        raise BadInput(f"there is no link {name!r}: choose H, G1 or G2")
    return link


def pilot_samples(scenario: Scenario, link: str) -> Complex:
    """What a link's sender plays, as (antennas, n) at a full scale of 1. Play it once or more."""
    sender = _ENDS[link_named(link)][0]
    train = sounding_frame(scenario, sender).train() / units.dac_full_scale(scenario, sender)
    return modulate(np.roll(train, EDGE, axis=1), scenario.radio.oversampling)


def capture_paths(captures: Captures) -> dict[str, list[Path]]:
    """Each link's files, in the order of its antennas."""
    paths: dict[str, list[Path]] = {}
    for name, given in captures.items():
        link = link_named(name)
        files = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        if not files or not all(isinstance(each, str | os.PathLike) for each in files):
            raise BadInput(f"the capture of {link} must be a path, or one for each antenna")
        paths.setdefault(link, []).extend(map(typed_path, files))
    return paths


def estimate_offline(
    scenario: Scenario, captures: Captures, datatype: str | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The estimates from these recordings, under the names that sounding uses, and warnings."""
    datatype = None if datatype is None else checked_datatype(datatype, "--datatype")
    arrays: dict[str, Any] = {}
    warnings: list[str] = []
    for link, paths in capture_paths(captures).items():
        found = _estimate(scenario, link, paths, datatype, warnings)
        arrays |= {
            link: found.matrix,
            f"{link.lower()}_error_var": found.error_var,
            f"{link.lower()}_offset_hz": found.offset * units.symbol_rate_hz(scenario),
            "radar_noise_var" if link == "G2" else "noise_var": found.noise_var,
        }
        if link == "G1":
            arrays["jitter_var"] = found.jitter_var
    return arrays, warnings


def _estimate(
    scenario: Scenario, link: str, paths: list[Path], datatype: str | None, warnings: list[str]
) -> LinkEstimate:
    """A link from exported samples to recorded ones. A run's own capture gets its units."""
    sender, receiver = _ENDS[link]
    antennas = scenario.radar.rx if receiver == "radar" else scenario.comm.rx
    search = PilotSearch(scenario, sender, antennas, paths)
    reading = search.run(datatype)
    recording, found = reading.recording, reading.sounded.estimate
    known = sounding_frame(scenario, sender).known
    spans = [
        (max(round(frame.start * reading.period), 0), round(known.shape[1] * reading.period))
        for frame in reading.sounded.used
    ]
    recorded = np.hstack([recording.samples[:, first : first + size] for first, size in spans[:64]])
    spoilers = faults(reading.sounded, known, recorded)
    remarks = [*_remarks(scenario, reading, recorded), *_named(spoilers, reading)]
    warnings += [*recording.warnings, *search.warnings]
    warnings += [f"{search.name}: {remark}." for remark in remarks]

    error_var = found.error_var + sum(fault.errors.sum() for fault in spoilers) / found.matrix.size
    gain, count = units.dac_full_scale(scenario, sender), 1.0
    if recording.gain_db is not None:
        gain = count = _INT16_FULL_SCALE * units.adc_count(scenario, receiver, recording.gain_db)
    return replace(
        found,
        matrix=found.matrix * gain,
        error_var=float(error_var * gain**2),
        noise_var=found.noise_var * count**2,
    )


def _named(spoilers: list[Flaw], reading: DecodedRecording) -> Iterator[str]:
    """The faults that matter. One that is far below the worst may be its side effect."""
    matrix = reading.sounded.estimate.matrix
    rows = (np.abs(matrix) ** 2).sum(axis=1)
    worst = np.max([fault.errors for fault in spoilers] or [rows], axis=0)
    kinds: set[str] = set()
    for fault in spoilers:
        large = fault.errors > np.maximum(_WORTH_A_WARNING * rows, 0.1 * worst)
        antennas = fault.antennas or np.flatnonzero(large).tolist()
        told = {"compressed": "clipped" in kinds, "unexplained": bool(kinds)}.get(fault.kind)
        if antennas and fault.kind in _CAUSES and not told:
            kinds.add(fault.kind)
            yield _CAUSES[fault.kind].format(
                antennas=", ".join(str(antenna + 1) for antenna in antennas),
                share=fault.detail,
                samples=fault.detail * reading.period,
            )
    noise = reading.sounded.estimate.error_var * matrix.size / max(energy(matrix), 1e-300)
    if noise > 0.01:
        yield f"noise or interference leaves an error of {decibels(noise):.0f} dB. Record longer"


def _remarks(scenario: Scenario, reading: DecodedRecording, recorded: Complex) -> Iterator[str]:
    """What was assumed, and what was left out."""
    sounded, carrier_hz = reading.sounded, scenario.radio.carrier_hz
    symbol_rate, tuned_hz = units.symbol_rate_hz(scenario), reading.recording.carrier_hz
    if reading.swapped:
        yield (
            "I and Q are swapped, which inverts the spectrum. That was undone for the recorder; "
            "if the player swapped them, the true matrix is the conjugate of this one"
        )
    reasons = [f"{sounded.disturbed} spoilt by a burst, lost samples or a fade"] * bool(
        sounded.disturbed
    )
    reasons += [f"{sounded.different} with another gain or channel"] * bool(sounded.different)
    if reasons:
        used = f"{len(sounded.used)} of {sounded.found} frames"
        yield f"the estimate is from {used}, without {' and '.join(reasons)}"
    if mended := np.mean([frame.mended for frame in sounded.used]):
        yield f"{mended:.0%} of the pilots in the frames used are left out: bursts or gaps hit them"
    stated_hz = reading.recording.rate_hz or scenario.radio.sample_rate_hz
    fitted_hz = reading.fitted_period * symbol_rate
    if abs(fitted_hz / stated_hz - 1) > (5e-3 if mended else 3e-4):
        yield (
            f"the pilots fit a sample rate of {fitted_hz / 1e6:.4g} MS/s, "
            f"not {stated_hz / 1e6:g}, so it was resampled"
        )
    named = reading.recording.named_rates_hz
    if named and not any(abs(fitted_hz / each - 1) < 5e-3 for each in named):
        yield f"the rate in its name is passed over: the pilots fit {fitted_hz / 1e6:.4g} MS/s"
    if tunings := {hz for _, hz in reading.recording.retunes}:
        used = f"those at {tuned_hz / 1e6:g} MHz are" if tuned_hz else "all of them are"
        yield f"it was retuned: its captures are at {len(tunings)} frequencies, and {used} used"
    if sounded.found >= MOST_FRAMES:
        yield f"only the first {MOST_FRAMES} frames were looked at"
    if len({row.tobytes() for row in recorded if row.any()}) < recorded.any(axis=1).sum():
        yield "two antennas hold the very same samples, so one is a copy of the other"

    offset_hz = sounded.estimate.offset * symbol_rate
    reach_hz = 1.01e-6 * reach_ppm(carrier_hz / symbol_rate) * carrier_hz
    apart_hz = carrier_hz - (tuned_hz or carrier_hz)
    if abs(offset_hz - apart_hz) > reach_hz:
        if abs(apart_hz) > reach_hz:
            yield (
                f"recorded at {(carrier_hz - apart_hz) / 1e6:g} MHz, so the matrix is not that at "
                f"radio.carrier_hz, {carrier_hz / 1e6:g} MHz"
            )
        else:
            yield f"player and recorder are tuned to frequencies {offset_hz / 1e3:.0f} kHz apart"
    if abs(sounded.estimate.offset + INTERMEDIATE) + 0.5 > reading.period / 2:
        yield "the pilots reach past the edge of the recorded band. Use a higher sample rate"
