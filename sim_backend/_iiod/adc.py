"""The receive path: a stream of blocks, or with one kernel block a capture for each request."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from firmware_configs._profiles import ADC_FULL_SCALE, RX_FULL_SCALE_DBM
from sim_backend._draws import Counts, stream
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.dac import Dac, skew
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import ETIMEDOUT, Refused
from sim_backend._iiod.tdd import Tdd
from sim_backend._radio import SimulatedRadio

_FIFO_SAMPLES = 16
_AGC_STEPS, _LEVEL_SAMPLES, _AGC_PEAK = 4, 1024, ADC_FULL_SCALE / 4
_RSSI_STEP_DB, _MAX_RSSI_DB = 0.25, 127.75


class Adc(Dma):
    """A board's RX path. libiio holds one kernel block until it asks for the next; others queue."""

    def __init__(
        self,
        seed: int,
        radio: SimulatedRadio,
        chips: list[Chip],
        dac: Dac,
        tdd: Tdd,
        lock: threading.RLock,
    ) -> None:
        super().__init__(radio, lock)
        self._chips, self._dac, self._tdd = chips, dac, tdd
        self._starts = stream(seed, "loopback", radio.spec.name)
        self._fifo = np.zeros((radio.channels, _FIFO_SAMPLES, 2), np.int16)
        self._latest: tuple[Counts, tuple[float, ...]] | None = None
        self._streaming, self._pulls, self._unserved = False, 0, True

    @property
    def gap(self) -> bool:
        """Samples also overflow whenever no block is waiting for them."""
        return self._unserved or not self._streaming or self._radio.overflowed

    @gap.setter
    def gap(self, latched: bool) -> None:
        self._unserved = self._radio.overflowed = latched

    def pull(self, owner: object, size: int, timeout_ms: int) -> Callable[[], bytes]:
        """Take the oldest block. Its samples are computed by the result, which needs no lock."""
        asked = self.transfer(owner, size)
        assert self.opened is not None
        samples, buffers = self.opened.samples * self.factor, self._buffers
        stalled = not self._tdd.receiving or any(chip.state != "fdd" for chip in self._chips)
        if stalled or 0 < timeout_ms < 1e3 * samples / self._radio.state.sample_rate_hz:
            raise Refused(ETIMEDOUT)
        if self._streaming:
            self._follow_levels()
            if self._pulls:
                self.gap = False  # The kernel clears it as it takes the last block back.
            try:
                with self._waiting():
                    heard = self._radio.receive()
            except RuntimeError:
                if self._buffers == buffers:
                    raise
                return self.pull(owner, size, timeout_ms)
        else:
            self._settle_gains()
            heard = self._radio.reserve(samples)
        self._pulls += 1
        block = self._through_board(heard, first=self._pulls == 1)
        return lambda: _interleaved(block()[:, : size // asked.sample_bytes], asked.rails)

    def rssi_db(self, channel: int) -> float:
        """The RSSI, which as on the chip is larger for a weaker input: here the input in -dBm."""
        if self._streaming and self._latest:
            counts, gains_db = self._latest
        else:
            heard, gains_db = self._sample()
            with self._waiting():
                counts = heard()
        power = np.mean(np.square(counts[channel], dtype=float)) * 2 / ADC_FULL_SCALE**2
        level_db = gains_db[channel] - RX_FULL_SCALE_DBM - 10 * np.log10(power + 1e-12)
        return min(max(round(level_db / _RSSI_STEP_DB) * _RSSI_STEP_DB, 0.0), _MAX_RSSI_DB)

    def _renew(self) -> None:
        super()._renew()
        if self._streaming:
            self._radio.stop_receiving()
        self._streaming, self._pulls, self._unserved = False, 0, True
        if self.opened and not self.opened.cyclic and self.blocks > 1:
            self._settle_gains()
            self._radio.start_receiving(self.opened.samples * self.factor, self.blocks - 1)
            self._streaming = True

    def _through_board(self, heard: Callable[[], Counts], first: bool) -> Callable[[], Counts]:
        """The first block of a buffer starts with what the last one left in the FIFO."""
        factor, lag, words = self.factor, skew(self._chips), self._dac.words
        looped = [k for chip in self._chips if chip.loopback == 1 for k in chip.channels]
        deaf = [k for chip in self._chips if not chip.hearing for k in chip.channels]
        start = int(self._starts.integers(words.shape[1]))
        gains_db = self._radio.state.rx_gain_db

        def block() -> Counts:
            counts = heard()
            counts[deaf] = 0
            self._latest = counts[:, -_LEVEL_SAMPLES:].copy(), gains_db
            if lag:
                counts[2:] = np.roll(counts[2:], lag, axis=1)
            if counts.shape[1] >= _FIFO_SAMPLES:
                left, self._fifo = self._fifo, counts[:, -_FIFO_SAMPLES:].copy()
                if first:
                    counts[:, :_FIFO_SAMPLES] = left
            if looped:
                positions = (start + np.arange(counts.shape[1])) % words.shape[1]
                counts[looped] = words[looped][:, positions]
            if factor > 1:
                counts = counts.reshape(len(counts), -1, factor, 2).mean(axis=2).astype(np.int16)
            return counts

        return block

    def _sample(self) -> tuple[Callable[[], Counts], tuple[float, ...]]:
        """A short capture, which would end a stream: that gives silence until its first block."""
        silence = partial(np.zeros_like, self._fifo)
        heard = silence if self._streaming else self._radio.reserve(_LEVEL_SAMPLES)
        return heard, self._radio.state.rx_gain_db

    @property
    def _automatic(self) -> bool:
        return any(mode != "manual" for chip in self._chips for mode in chip.gain_modes.values())

    def _settle_gains(self) -> None:
        for _ in range(_AGC_STEPS if self._automatic else 0):
            heard, gains_db = self._sample()
            self._latest = heard(), gains_db
            self._follow_levels()

    def _follow_levels(self) -> None:
        """A step of the automatic gain control, on the channels that are not set to manual."""
        if self._latest is None or not self._automatic:
            return
        peaks = np.abs(self._latest[0]).max(axis=(1, 2), initial=1)
        steps_db = np.where(peaks < ADC_FULL_SCALE - 1, 20 * np.log10(_AGC_PEAK / peaks), -24)
        for chip in self._chips:
            for channel in chip.channels:
                chip.follow_level(channel, self._latest[1][channel] + steps_db[channel])


def _interleaved(counts: Counts, rails: list[int]) -> bytes:
    channels, count, _ = counts.shape
    pairs = np.empty((count, channels), "<i4")
    for channel, row in enumerate(np.ascontiguousarray(counts, "<i2").view("<i4")):
        pairs[:, channel] = row[:, 0]
    return (pairs if len(rails) == 2 * channels else pairs.view("<i2")[:, rails]).tobytes()
