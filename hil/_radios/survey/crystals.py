"""How far the radios' crystals are apart, and how fast they move, from one another's tones."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import theilslopes

from hil._radios.findings import Finding
from hil._radios.survey.tones import BINS, RATE_HZ, TONE_HZ, Tones
from hil._types import Real

_SEGMENTS = 64
_WARM_PPM_S = 0.1
"""A little over what two crystals of the preset pluto-room can differ by."""
_WAIT = "Leave it running, out of any draught, and ask again in a few minutes."


def check_crystals(tones: Tones) -> Iterator[Finding]:
    """Each crystal's error, against the median of them all, since no radio is a standard."""
    boards = list(tones.bench.radios)
    pairs, measured = [], []
    for sender in tones.bench.boards("TX"):
        for listener in tones.bench.boards("RX"):
            heard = {
                tx: path.power
                for (tx, rx), path in sorted(tones.paths.items(), key=lambda item: item[1].power)
                if (tx.board, rx.board) == (sender, listener) and path.power
            }
            if heard and sender != listener:
                with tones.sending(max(heard, key=heard.__getitem__)):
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


def _line_hz(power: Real) -> tuple[float, float]:
    """The tone's offset at the start, and its slope a second. Medians pass over bursts."""
    peaks = power.argmax(axis=1)
    beside = (peaks[:, None] + [-1, 0, 1]) % BINS
    left, top, right = np.log(np.take_along_axis(power, beside, axis=1) + 1e-30).T
    bins = peaks + 0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-9)
    offsets_hz = (bins / BINS * RATE_HZ - TONE_HZ + RATE_HZ / 2) % RATE_HZ - RATE_HZ / 2
    times_s = (np.arange(len(peaks)) + 0.5) * BINS / RATE_HZ
    slope = float(theilslopes(offsets_hz, times_s).slope)
    return float(np.median(offsets_hz - slope * times_s)), slope
