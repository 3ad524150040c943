"""How far the radios' crystals are apart, and how fast they move, from one another's tones."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy.stats import theilslopes

from hil._radios.findings import Finding
from hil._radios.survey.tones import BINS, RATE_HZ, TONE_HZ, Tones
from hil._scenario.clocks import on_one_reference
from hil._types import Real

_SEGMENTS, _FEW_SEGMENTS = 64, 5
_SAME_PPM, _SAME_HZ = 0.01, 20.0
"""Boards are on one reference if either is met. A bin of the tones' spectra is 61 Hz wide."""
_WARM_PPM_S = 0.1
"""A little over what two crystals of the preset pluto-room can differ by."""
_WAIT = "Leave it running, out of any draught, and ask again in a few minutes."
_CONNECT = (
    "Check its cable from the reference, give it the boot settings from `hil firmware`, and "
    "power-cycle it. `hil restore` undoes a trim that a killed run has left."
)
_COUPLE = (
    "Check its antennas and cables. A radar's boards must hear one another: bring the arrays "
    "closer, or couple them."
)


def check_crystals(tones: Tones) -> Iterator[Finding]:
    """Each crystal's error, against the median of them all, since no radio is a standard.

    Of boards on one reference, the first that passes `check_reference` stands for the others.
    """
    boards = list(tones.bench.radios)
    for group in on_one_reference(tones.bench.scenario):
        findings = list(check_reference(tones, group))
        yield from findings
        sound = [finding.radio for finding in findings if finding.status == "ok"]
        boards = [board for board in boards if board not in group or board in sound[:1]]
    pairs, measured = [], []
    for sender, listener in permutations(boards, 2):
        if port := tones.loudest(sender, listener):
            with tones.sending(port):
                measured.append(_line_hz(tones.spectra(listener, _SEGMENTS).sum(axis=0)))
            pairs.append([(b == sender) - (b == listener) for b in boards])
    if not pairs:
        return
    linked = np.any(pairs, axis=0)
    fitted = np.linalg.lstsq(np.array(pairs, float), np.array(measured), rcond=None)[0][linked]
    ppm = 1e6 * (fitted - np.median(fitted, axis=0)) / tones.bench.scenario.radio.carrier_hz
    for board, (offset, drift) in zip(np.array(boards)[linked].tolist(), ppm, strict=True):
        detail = f"{offset:+.2f} ppm and {drift:+.3f} ppm/s from the rig's median"
        if abs(drift) <= _WARM_PPM_S:
            yield Finding(board, "crystal", "ok", f"{detail}: warmed up")
        else:
            yield Finding(board, "crystal", "warning", f"{detail}: still warming up", _WAIT)


def check_reference(tones: Tones, group: list[str]) -> Iterator[Finding]:
    """Whether each board runs at the frequency of most of its group.

    All are compared with one of the radar's, in turn and then in reverse, which cancels a drift.
    """
    bench = tones.bench
    both = [board for board in bench.boards("TX") if board in bench.boards("RX")]
    witness = max(
        both,
        key=lambda w: sum(bool(tones.loudest(b, w) or tones.loudest(w, b)) for b in bench.radios),
    )
    passes = [{b: _offset_hz(tones, b, witness) for b in order} for order in (group, group[::-1])]
    heard = {
        board: (there, back)
        for board in group
        if (there := passes[0][board]) is not None and (back := passes[1][board]) is not None
    }
    hz_ppm, offsets_hz = (
        1e-6 * bench.scenario.radio.carrier_hz,
        {b: np.mean(hz) for b, hz in heard.items()},
    )
    drifted_hz = max((abs(there - back) for there, back in heard.values()), default=0.0)
    reach_hz = max(_SAME_HZ, _SAME_PPM * hz_ppm, drifted_hz / 2)
    alike = {
        b: sum(abs(hz - offsets_hz[b]) <= reach_hz for hz in offsets_hz.values()) for b in heard
    }
    for board in group:
        if board not in heard:
            detail = f"it is unheard: no tone passes between it and {witness}"
            yield Finding(board, "reference", "failed", detail, _COUPLE)
        elif 2 * alike[board] > len(heard):
            detail = f"{alike[board]} of {len(group)} boards agree within {reach_hz:.0f} Hz"
            yield Finding(board, "reference", "ok", detail)
        else:
            others = (b for b in heard if abs(offsets_hz[b] - offsets_hz[board]) > reach_hz)
            other = max(others, key=alike.__getitem__)
            ppm = (offsets_hz[board] - offsets_hz[other]) / hz_ppm
            who = "it is" if 2 * alike[other] > len(heard) else "one of the two is"
            detail = f"it runs {ppm:+.2f} ppm from {other}, so {who} off the reference"
            yield Finding(board, "reference", "failed", detail, _CONNECT)


def _offset_hz(tones: Tones, board: str, witness: str) -> float | None:
    """A board's carrier above the witness's, from a tone in either direction."""
    for sign, sender, listener in ((1, board, witness), (-1, witness, board)):
        if port := tones.loudest(sender, listener):
            with tones.sending(port):
                power = tones.spectra(listener, _FEW_SEGMENTS).sum(axis=0)
            return sign * float(np.median(_peaks_hz(power)))
    return 0.0 if board == witness else None


def _line_hz(power: Real) -> tuple[float, float]:
    """The tone's offset at the start, and its slope a second. Medians pass over bursts."""
    offsets_hz = _peaks_hz(power)
    times_s = (np.arange(len(power)) + 0.5) * BINS / RATE_HZ
    slope = float(theilslopes(offsets_hz, times_s).slope)
    return float(np.median(offsets_hz - slope * times_s)), slope


def _peaks_hz(power: Real) -> Real:
    """The tone's offset in each segment."""
    peaks = power.argmax(axis=1)
    beside = (peaks[:, None] + [-1, 0, 1]) % BINS
    left, top, right = np.log(np.take_along_axis(power, beside, axis=1) + 1e-30).T
    bins = peaks + 0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-9)
    return np.asarray((bins / BINS * RATE_HZ - TONE_HZ + RATE_HZ / 2) % RATE_HZ - RATE_HZ / 2)
