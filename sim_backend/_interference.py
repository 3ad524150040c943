"""Senders from outside the rig: bursts of Wi-Fi, and a steady tone. Each comes from one place."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from firmware_configs._profiles import NOISE_DBM_HZ
from sim_backend._draws import Complex, Real, amplitude, gaussian, phasors, quick_noise, stream
from sim_backend._ports import Ports, ports
from sim_backend._propagation import RxSpan
from sim_backend._rig import Rig
from sim_backend._state import RadioState

_BURST_S = (0.2e-3, 2e-3)
_WIFI_HZ = 20e6
_EPOCH_S = 0.25
"""Bursts are drawn for this much of the timeline at once."""
_RINGING = 32
"""Samples on either side of a burst that a fractional delay spreads it over."""
_TONE_SYMBOL_RATES = (0.7, 1.3)
"""Where the tone may lie above the radar's LO: in the flat part of the signal's band."""


class Interferers:
    def __init__(self, rig: Rig, boards: list[RadioState]) -> None:
        self._rig = rig
        self._bursts_s = lru_cache(8)(self._draw_bursts_s)
        self._antennas: dict[str, int] = {}
        for node, antenna in (a for board in boards for a in board.spec.rx if a):
            self._antennas[node] = max(self._antennas.get(node, 0), antenna + 1)
        errors = (board.hardware.clock_error for board in boards if ("radar", 0) in board.spec.tx)
        above_hz = rig.symbol_rate_hz * stream(rig.seed, "tone").uniform(*_TONE_SYMBOL_RATES)
        self._tone_hz = rig.carrier_hz * (1 + next(errors, 0.0)) + above_hz

    def add(self, listening: RxSpan) -> None:
        faults = self._rig.faults
        for node in self._antennas:
            for rx in ports(listening.state, "rx", node):
                if faults.wifi_duty and abs(rx.lo_hz(0) - self._rig.carrier_hz) < _WIFI_HZ / 2:
                    self._add_wifi(listening, node, rx)
                if amplitude(faults.tone_db):
                    self._add_tone(listening, node, rx)

    def _add_wifi(self, listening: RxSpan, node: str, rx: Ports) -> None:
        rig, state = self._rig, listening.state
        level = amplitude(NOISE_DBM_HZ + rig.faults.wifi_db) * math.sqrt(state.sample_rate_hz)
        direction = self._direction("wifi", node, rx, level)
        direction *= rx.drift(listening.times_s(0.0))
        # Only between a stack's boards can a delay be told.
        lag = -state.rx_edge_s * state.sample_rate_hz * state.hardware.untriggered
        margin = math.ceil(abs(lag)) + _RINGING if lag else 0
        from_s, to_s = map(listening.times_s, (-1.0 - margin, listening.count + 1.0 + margin))
        for name, span_s in self._bursts(from_s, to_s):
            began, ended = (round(state.samples_at(each_s)) - listening.first for each_s in span_s)
            start, stop = max(began - margin, 0), min(ended + margin, listening.count)
            if start < stop:
                burst = quick_noise(
                    stream(rig.seed, "wifi", node, rig.boot, *name), ended - began, 0.5**0.5
                )
                if state.sample_rate_hz > _WIFI_HZ:
                    inside = abs(fft.fftfreq(len(burst), 1 / state.sample_rate_hz)) <= _WIFI_HZ / 2
                    burst = fft.ifft(fft.fft(burst) * inside)
                if lag:
                    burst, began = _delayed(burst, lag, margin), began - margin
                listening.total[rx.rows, start:stop] += (
                    direction * burst[start - began : stop - began]
                )

    def _add_tone(self, listening: RxSpan, node: str, rx: Ports) -> None:
        rig, offset_hz = self._rig, self._tone_hz - rx.lo_hz(0)
        if abs(offset_hz) < listening.state.sample_rate_hz:
            level = amplitude(NOISE_DBM_HZ + rig.faults.tone_db) * math.sqrt(rig.symbol_rate_hz)
            phase = listening.carrier(partial(_turns, offset_hz, rx), 0, listening.count)
            listening.total[rx.rows] += self._direction("tone", node, rx, level) * phasors(phase)

    def _direction(self, sender: str, node: str, rx: Ports, level: float) -> Complex:
        """A column for these channels. Over all the node's antennas its rms is `level`."""
        column = level * _place(self._rig.seed, sender, node, self._antennas[node])
        return (rx.gains * column[rx.antennas]).astype(np.complex64)[:, None]

    def _bursts(self, from_s: float, to_s: float) -> Iterator[tuple[tuple[int, int], list[float]]]:
        """The name, start and end of every burst that touches this time."""
        for epoch in range(max(int(from_s / _EPOCH_S), 0), int(to_s / _EPOCH_S) + 1):
            for k, span_s in enumerate(self._bursts_s(epoch)):
                if span_s[1] > from_s and span_s[0] < to_s:
                    yield (epoch, k), span_s

    def _draw_bursts_s(self, epoch: int) -> list[list[float]]:
        """Bursts never overlap: the idle time is cut at random, and they go into the cuts."""
        rig = self._rig
        rng = stream(rig.seed, "bursts", rig.boot, epoch)
        count = rng.poisson(rig.faults.wifi_duty * _EPOCH_S / np.mean(_BURST_S))
        lengths_s = rng.uniform(*_BURST_S, count)
        lengths_s = lengths_s[np.cumsum(lengths_s) < _EPOCH_S]
        idle_s = np.sort(rng.uniform(0, _EPOCH_S - lengths_s.sum(), len(lengths_s)))
        ends_s = epoch * _EPOCH_S + idle_s + np.cumsum(lengths_s)
        return list(np.stack([ends_s - lengths_s, ends_s], axis=1).tolist())


def _delayed(burst: Complex, lag: float, margin: int) -> Complex:
    """The burst `lag` samples later, from `margin` samples before its start."""
    size = 1 << (len(burst) + 2 * margin).bit_length()
    ramp = phasors(-2 * np.pi * (lag + margin) * fft.fftfreq(size))
    return fft.ifft(fft.fft(burst, size) * ramp)


@lru_cache(8)
def _place(seed: int, sender: str, node: str, antennas: int) -> Complex:
    column = gaussian(stream(seed, "place", sender, node), (antennas,))
    return column / math.sqrt(np.mean(np.abs(column) ** 2))


def _turns(offset_hz: float, rx: Ports, times_s: Real) -> Real:
    return offset_hz * times_s - rx.drifted_turns(times_s)
