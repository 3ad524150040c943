"""A tone from each TX port in turn, and what every RX port hears of it. This transmits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from firmware_configs._profiles import ADC_FULL_SCALE, MIN_TX_GAIN_DB, TX_GAIN_STEP_DB
from hil._dsp.estimation import decibels
from hil._dsp.spectrum import spectrogram
from hil._radios.survey.bench import Bench, RfPort
from hil._types import Complex, Real

RATE_HZ, TONE_HZ, BINS = 1e6, 125e3, 2**14
"""Slow enough for a second in one buffer, and wide enough for crystals 50 ppm apart at 6 GHz."""

_TX_GAINS_DB = (-60.0, -40.0, -20.0, 0.0)
_RX_GAINS_DB = (50.0, 30.0, 10.0, -1.0)
_SEGMENTS = 2
_HEARD_DB, _AMPLE_DB = 15.0, 35.0
"""Over the noise in one bin. Noise alone reaches the first about once in 100,000 captures."""
_STRAY = 7.0
_LOBE, _DC_BINS, _STRAY_BINS = 2, 4, 64


@dataclass(frozen=True)
class TonePath:
    """A tone at one port. `power` is referred to 0 dB of both gains, and 0 if it was not found.

    `image_db` is the receiver's, with the noise at the tone's mirror frequency: an upper bound.
    """

    power: float
    snr_db: float
    image_db: float


class Tones:
    """Test tones, each at the least gain at which every port is heard well, up to the cap."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.tx_gain_db = dict.fromkeys(bench.radios, MIN_TX_GAIN_DB)
        self._rx_gain_db = dict.fromkeys(bench.radios, _RX_GAINS_DB[0])
        for board in bench.radios:
            self._tune(board)
        self._usable = {board: self._free_bins(board) for board in bench.boards("RX")}
        self.paths: dict[tuple[RfPort, RfPort], TonePath] = {}
        for board in bench.boards("TX"):
            self._sound(board)

    @contextmanager
    def sending(self, port: RfPort) -> Iterator[None]:
        radio = self.bench.radios[port.board]
        samples = np.zeros((radio.info.tx_channels, 1024), np.complex64)
        samples[port.channel] = 0.5 * np.exp(2j * np.pi * TONE_HZ / RATE_HZ * np.arange(1024))
        self._tune(port.board)
        try:
            radio.transmit(samples)
            yield
        finally:
            radio.mute()

    def loudest(self, sender: str, listener: str) -> RfPort | None:
        """The TX port of one board that another hears best, if it hears any."""
        heard = [
            (path.power, tx.channel, tx)
            for (tx, rx), path in self.paths.items()
            if (tx.board, rx.board) == (sender, listener) and path.power
        ]
        return max(heard, key=lambda each: each[:2])[2] if heard else None

    def spectra(self, board: str, segments: int) -> Real:
        """(ports, segments, bins) at 0 dB of RX gain, without what was there in silence."""
        power = spectrogram(self._unclipped(board, segments * BINS), BINS)
        return power * self._usable[board] / 10 ** (self._rx_gain_db[board] / 10)

    def _sound(self, board: str) -> None:
        cap_db = TX_GAIN_STEP_DB * math.floor(
            self.bench.scenario.radio.max_tx_gain_db / TX_GAIN_STEP_DB
        )
        for gain_db in sorted({min(step_db, cap_db) for step_db in _TX_GAINS_DB}):
            self.tx_gain_db[board] = gain_db
            found: dict[tuple[RfPort, RfPort], TonePath] = {}
            for tx in self.bench.on("TX", board):
                with self.sending(tx):
                    for listener in self.bench.boards("RX"):
                        found |= self._paths(tx, listener)
            best_db: dict[tuple[RfPort, str], float] = {}
            for (tx, rx), path in found.items():
                for end in ((tx, rx.role), (rx, tx.role)):
                    best_db[end] = max(path.snr_db, best_db.get(end, 0))
            if min(best_db.values()) >= _AMPLE_DB:
                break
        self.paths |= found

    def _paths(self, tx: RfPort, listener: str) -> dict[tuple[RfPort, RfPort], TonePath]:
        power = self.spectra(listener, _SEGMENTS).mean(axis=1)
        noises = np.median(power, axis=1) + 1e-30
        peak = int((power / noises[:, None]).max(axis=0).argmax())
        lobe = np.arange(peak - _LOBE, peak + _LOBE + 1)
        lobes, mirrors = (power.take(bins, axis=1, mode="wrap") for bins in (lobe, -lobe))
        scale = 10 ** (self.tx_gain_db[tx.board] / 10)
        paths = {}
        for k, rx in enumerate(self.bench.on("RX", listener)):
            snr_db, tone = decibels(lobes[k].max() / noises[k]), float(lobes[k].sum())
            image_db = decibels(max(mirrors[k].sum(), noises[k]) / (tone + 1e-30))
            paths[tx, rx] = TonePath(tone / scale * (snr_db >= _HEARD_DB), snr_db, image_db)
        return paths

    def _free_bins(self, board: str) -> Real:
        """1 where nothing is heard while all are muted, so that no stray tone passes for ours."""
        power = spectrogram(self._unclipped(board, 4 * _SEGMENTS * BINS), BINS)
        # Each segment against its own noise, or one that a burst hit would outweigh the rest.
        power /= np.median(power, axis=2, keepdims=True) + 1e-30
        taken = (power.mean(axis=1) > _STRAY).any(axis=0)
        taken = maximum_filter1d(taken, 2 * _STRAY_BINS + 1, mode="wrap")
        taken[np.arange(-_DC_BINS, _DC_BINS + 1)] = True
        return np.where(taken, 0.0, 1.0).astype(np.float32)

    def _unclipped(self, board: str, count: int) -> Complex:
        """A capture at the highest gain at which most samples fit. Outside bursts may clip."""
        for gain_db in _RX_GAINS_DB:
            self._rx_gain_db[board] = gain_db
            self._tune(board)
            samples = self.bench.heard(board, self.bench.radios[board].capture(count))
            if np.median(np.abs(samples[:, :BINS]), axis=1).max() < ADC_FULL_SCALE / 2:
                break
        return samples

    def _tune(self, board: str) -> None:
        self.bench.tune(board, RATE_HZ, self._rx_gain_db[board], self.tx_gain_db[board])
