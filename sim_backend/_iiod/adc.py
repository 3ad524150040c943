"""The receive path: a queue of blocks that fill at once and then wait, growing stale."""

from collections import deque
from collections.abc import Callable

import numpy as np

from firmware_configs._profiles import ADC_FULL_SCALE
from sim_backend._draws import stream
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.dac import Dac, skew
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import ETIMEDOUT, Refused
from sim_backend._radio import Counts, SimulatedRadio

_FIFO_SAMPLES = 16
_AGC_STEPS, _AGC_SAMPLES, _AGC_PEAK = 4, 1024, ADC_FULL_SCALE / 4


class Adc(Dma):
    """A block goes back to the hardware when the next one is asked for, as in libiio."""

    def __init__(self, seed: int, radio: SimulatedRadio, chips: list[Chip], dac: Dac) -> None:
        super().__init__(radio.channels)
        self._radio, self._chips, self._dac = radio, chips, dac
        self._starts = stream(seed, "loopback", radio.spec.name)
        self._queue: deque[Callable[[], Counts]] = deque()
        self._fifo = np.zeros((radio.channels, _FIFO_SAMPLES, 2), np.int16)

    def open(self, owner: object, samples: int, mask: int, cyclic: bool) -> None:
        super().open(owner, samples, mask, cyclic)
        self._settle_gains()
        self._queue.extend(self._fill(samples, first=k == 0) for k in range(self.blocks))

    def close(self, owner: object) -> None:
        super().close(owner)
        self._queue.clear()

    def pull(self, owner: object, size: int, timeout_ms: int) -> Callable[[], bytes]:
        """Take the oldest block. Its samples are computed by the result, which needs no lock."""
        opened = self.held_by(owner)
        if size % opened.sample_bytes or not 0 < size <= opened.samples * opened.sample_bytes:
            raise Refused
        fill_ms = 1e3 * opened.samples * self.factor / self._radio.state.sample_rate_hz
        if 0 < timeout_ms < fill_ms or any(chip.state != "fdd" for chip in self._chips):
            raise Refused(ETIMEDOUT)
        if len(self._queue) < self.blocks:
            self._settle_gains()
            self._queue.append(self._fill(opened.samples, first=False))
        block = self._queue.popleft()

        def data() -> bytes:
            counts = block()[:, : size // opened.sample_bytes]
            rails = np.empty((counts.shape[1], len(opened.rails)), "<i2")
            for column, rail in enumerate(opened.rails):
                rails[:, column] = counts[rail // 2, :, rail % 2]
            return rails.tobytes()

        return data

    def _fill(self, samples: int, first: bool) -> Callable[[], Counts]:
        """The first block of a buffer starts with what the last one left in the FIFO."""
        factor, lag, words = self.factor, skew(self._chips), self._dac.words
        heard = self._radio.reserve(samples * factor)
        looped = [k for chip in self._chips if chip.loopback == 1 for k in chip.channels]
        deaf = [k for chip in self._chips if chip.powered_down["rx"] for k in chip.channels]
        start = int(self._starts.integers(words.shape[1]))

        def block() -> Counts:
            counts = heard()
            counts[deaf] = 0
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
                counts = counts.reshape(-1, samples, factor, 2).mean(axis=2).astype(np.int16)
            return counts

        return block

    def _settle_gains(self) -> None:
        """Automatic gain control, on the channels that are not set to manual."""
        if all(mode == "manual" for chip in self._chips for mode in chip.gain_modes.values()):
            return
        for _ in range(_AGC_STEPS):
            peaks = np.abs(self._radio.capture(_AGC_SAMPLES)).max(axis=(1, 2), initial=1)
            steps_db = np.where(peaks < ADC_FULL_SCALE - 1, 20 * np.log10(_AGC_PEAK / peaks), -24)
            for chip in self._chips:
                for channel in chip.channels:
                    chip.follow_level(channel, steps_db[channel])
