"""How each board of a radar hears each other, and which is to blame where one does not."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp.pulse_match import PulseMatch, folded
from hil._dsp.search import energy
from hil._errors import NodeFailure
from hil._types import Complex, Mask, Real

_LEAST_SNR = 1.0
"""Of one board's pulses in a symbol, summed over another's antennas."""
_MISFIT = 0.3
_STANDS_OUT = 6.0
_STEADY = 0.005
"""Cycles a pulse. Crystals 0.02 ppm apart are beyond this."""


@dataclass(frozen=True)
class Coupling:
    """One board's pulses at another. They begin at the sample `start` of its capture.

    `snr` is for each TX antenna: what a symbol of amplitude 1 would have, over the RX antennas.
    Pulses that are `heard` are steady. Those that are `shifted` come on another carrier.
    """

    start: float
    response: Complex
    snr: Real
    heard: bool
    shifted: bool

    @classmethod
    def of(cls, pulses: Complex, match: PulseMatch, pulse: Complex) -> "Coupling":
        """The coupling in (channels, pulses, period) samples where one board's `pulse` repeats."""
        mean, each = match.lines(folded(pulses)), match.lines(pulses)
        start = match.start(mean)
        channel = match.channel(mean, start)
        response = channel @ match.sent
        changes = (np.abs(np.diff(each, axis=1)) ** 2).mean(axis=(0, 2)) / 2
        noise_var = float(np.quantile(changes, 0.25)) * pulse.shape[1] + 1e-30
        snr = (np.abs(channel) ** 2).sum(axis=0) / noise_var
        misfit = energy(mean * match.advance(start) - response) / (energy(mean) + 1e-30)
        shifted = _shifted(each)
        loud = snr @ (np.abs(pulse) ** 2).mean(axis=1) > _LEAST_SNR
        return cls(start, response, snr, bool(loud and misfit < _MISFIT and not shifted), shifted)


def _shifted(lines: Complex) -> bool:
    """Whether most harmonics turn from pulse to pulse, all at one rate. A tone is only one."""
    power = (np.abs(fft.fft(lines, 4 * lines.shape[1], axis=1)) ** 2).sum(axis=0)
    typical = np.median(power, axis=1)
    top = int(typical.argmax())
    return bool(
        typical[top] > _STANDS_OUT * max(np.median(typical), typical[0])
        and abs(fft.fftfreq(len(typical))[top]) > _STEADY
    )


def check_couplings(couplings: list[list[Coupling]], names: list[str]) -> None:
    """Fail unless some board hears all and some board is heard by all. Rows are RX boards."""
    heard, shifted = (
        np.array([[getattr(each, state) for each in row] for row in couplings])
        for state in ("heard", "shifted")
    )
    if heard.all(axis=0).any() and heard.all(axis=1).any():
        return
    if shifted.any():
        blamed = _most_to_blame(shifted, names)
        state = "is off the others' reference" if len(blamed) == 1 else "share no reference"
        raise NodeFailure(
            f"radar: {' and '.join(blamed)} {state}, since the boards hear one another on "
            "different carriers. Check the cable from the 40 MHz source to each clock input, and "
            "that each board boots on it (`hil firmware`). `hil doctor` measures the offsets"
        )
    blamed = _most_to_blame(~heard, names, own=True)
    raise NodeFailure(
        f"radar: {' and '.join(blamed)} cannot be lined up, since the radar's own signal is too "
        "faint there, or from there. Check those antennas and cables. If they are sound, raise "
        "radio.max_tx_gain_db and radio.radar_snr_db, or move the TX and RX arrays closer"
    )


def _most_to_blame(failed: Mask, names: list[str], own: bool = False) -> list[str]:
    """The boards with the largest share of failed pairs. With `own`, each pairs with itself."""
    rx, tx = np.indices(failed.shape)
    pairs = [((rx == k) | (tx == k)) & (own | (rx != tx)) for k in range(len(names))]
    shares = [failed[some].mean() for some in pairs]
    return [name for name, share in zip(names, shares, strict=True) if share == max(shares)]
