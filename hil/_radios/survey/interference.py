"""Listening for other people's signals with every transmitter muted, and for a quieter carrier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmware_configs import _profiles as profiles
from hil._dsp.estimation import decibels
from hil._dsp.spectrum import spectrogram
from hil._radios.findings import Finding
from hil._radios.survey.bench import Bench
from hil._types import Complex

_LISTEN_S, _MOST_SAMPLES = 0.25, 2**20
_RX_GAIN_DB = 60.0
_WINDOW, _BINS, _DC_BINS = 64, 512, 3
_BURST = 3.0
"""Times the floor, which is the power that the quietest twentieth of the windows stays under."""
_BUSY_SHARE, _TONE_DB, _FLOOR_DB = 0.02, 0.0, 15.0
"""From each of these on, a carrier counts as disturbed. Real gains are some dB off nominal."""

_BANDS_MHZ = {
    (902, 928): (904, 910, 915, 920, 926),
    (2400, 2483.5): (2481, 2476, 2424.5, 2449.5, 2401.5),
    (5725, 5875): (5730, 5840, 5850, 5860, 5870),
}
"""Carriers to try in each licence-exempt band: beside and between the usual Wi-Fi channels."""
_STEPS_MHZ = (-5, 5, -25, 25)


@dataclass(frozen=True)
class Occupancy:
    """How busy a band is. `tone_db` is over its noise, and `floor_db` over nominal noise."""

    busy_share: float
    burst_db: float
    tone_db: float
    floor_db: float

    @property
    def badness(self) -> float:
        """1 or more where the carrier is disturbed."""
        steady_db = max(self.tone_db - _TONE_DB, self.floor_db - _FLOOR_DB)
        return max(self.busy_share / _BUSY_SHARE, 10 ** (steady_db / 10))

    def __str__(self) -> str:
        parts = []
        if self.busy_share:
            share = f"{100 * self.busy_share:.1f}%"
            parts.append(f"bursts {self.burst_db:.0f} dB over the noise, {share} of the time")
        if self.tone_db >= _TONE_DB:
            parts.append(f"a tone {self.tone_db:.0f} dB over the noise in the signal's band")
        if self.floor_db >= _FLOOR_DB:
            parts.append(f"a noise floor {self.floor_db:.0f} dB over the receiver's own")
        return ", and ".join(parts) or "only noise"


def check_interference(bench: Bench) -> Iterator[Finding]:
    carrier_hz = bench.scenario.radio.carrier_hz
    heard = _listen(bench, carrier_hz)
    worst = max(found.badness for found in heard.values())
    remedy = _advice(bench, worst) if worst >= 1 else ""
    for board, found in heard.items():
        detail = f"{found} at {carrier_hz / 1e6:g} MHz"
        if found.badness < 1:
            yield Finding(board, "listening", "ok", detail)
        else:
            yield Finding(board, "listening", "warning", detail, remedy)


def measure(samples: Complex, rate_hz: float, oversampling: int) -> Occupancy:
    """The occupancy in `samples`, in counts. The signal's band is two symbol rates upwards."""
    whole = samples[:, : samples.shape[1] // _WINDOW * _WINDOW]
    power = np.mean(np.abs(whole.reshape(len(whole), -1, _WINDOW)) ** 2, axis=(0, 2))
    floor = float(np.quantile(power, 0.05)) + 1e-3
    busy = power > _BURST * floor
    burst_db = decibels(float(np.median(power[busy])) / floor) if busy.any() else 0.0

    segments = spectrogram(samples, _BINS).mean(axis=0)
    totals = segments.sum(axis=1)
    calm = segments[totals <= _BURST * np.quantile(totals, 0.05)].mean(axis=0)
    noise = float(np.median(calm)) + 1e-3 / _BINS
    lines = np.convolve(calm[_DC_BINS : 2 * _BINS // oversampling] - noise, np.ones(3), "same")
    tone_db = decibels(lines.max() / (noise * _BINS / oversampling))

    nominal_db = profiles.NOISE_DBM_HZ + _RX_GAIN_DB - profiles.RX_FULL_SCALE_DBM
    floor_db = decibels(noise * _BINS / rate_hz / profiles.ADC_FULL_SCALE**2) - nominal_db
    return Occupancy(float(busy.mean()), burst_db, tone_db, floor_db)


def _listen(bench: Bench, carrier_hz: float) -> dict[str, Occupancy]:
    wanted = bench.scenario.radio
    rate_hz = wanted.sample_rate_hz
    count = min(round(_LISTEN_S * rate_hz), _MOST_SAMPLES)
    heard = {}
    for board in bench.boards("RX"):
        counts = bench.tune(board, rate_hz, _RX_GAIN_DB, carrier_hz=carrier_hz).capture(count)
        heard[board] = measure(bench.heard(board, counts), rate_hz, wanted.oversampling)
    return heard


def _advice(bench: Bench, to_beat: float) -> str:
    """The first other carrier that is undisturbed at every receiver, or else the least so."""
    tried: dict[float, Occupancy] = {}
    for carrier_hz in _other_carriers_hz(bench):
        tried[carrier_hz] = max(_listen(bench, carrier_hz).values(), key=lambda h: h.badness)
        if tried[carrier_hz].badness < 1:
            break
    best_hz = min(tried, key=lambda hz: tried[hz].badness)
    if tried[best_hz].badness >= max(1, to_beat / 2):
        listed = ", ".join(f"{hz / 1e6:g}" for hz in sorted(tried))
        return f"{listed} MHz were no quieter. Switch the source off, or use cables."
    return (
        f"At {best_hz / 1e6:g} MHz it heard {tried[best_hz]}. If you may transmit there, set "
        f"radio.carrier_hz = {best_hz / 1e6:g}e6 and calibrate again."
    )


def _other_carriers_hz(bench: Bench) -> list[float]:
    radio = bench.scenario.radio
    at_mhz = radio.carrier_hz / 1e6
    nearby = tuple(at_mhz + step for step in _STEPS_MHZ)
    known = (mhz for (low, high), mhz in _BANDS_MHZ.items() if low <= at_mhz <= high)
    low_hz, high_hz = profiles.PROFILES[radio.model].carrier_hz
    return [
        1e6 * mhz for mhz in next(known, nearby) if mhz != at_mhz and low_hz <= 1e6 * mhz <= high_hz
    ]
