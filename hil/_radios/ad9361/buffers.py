"""Samples to and from an AD9361 board.

These use libiio's buffers directly. pyadi-iio's `tx` and `rx` wrap around on overflow, leave old
channels enabled, convert every sample to complex128, and leave closing to the garbage collector.
"""

import math
import threading
from typing import Any

import numpy as np

from firmware_configs._profiles import ADC_FULL_SCALE, PROFILES
from hil._radios.ad9361.controls import check_channels, data_devices
from hil._radios.ad9361.link import Mismatch
from hil._types import Complex, Counts

_LEAD_IN = 256
"""Samples dropped from the start of a capture, where the FIFO may hold those of the last one."""
_SHORTEST = 256
_ALIGN = 2
"""The DMA moves 8 bytes at a time, which is two samples of one channel."""


class Buffers:
    """One thread may transmit while another captures."""

    def __init__(self, context: Any, model: str) -> None:
        profile = PROFILES[model]
        self._channels, self._most = profile.channels or 0, profile.max_samples()
        check_channels(context, model)
        self._adc, self._dac = data_devices(context, model)
        for device in (self._adc, self._dac):
            for channel in device.channels:
                if channel.scan_element:
                    channel.enabled = channel.index < 2 * self._channels
        self._adc.set_kernel_buffers_count(1)
        self._dac.set_kernel_buffers_count(1)
        self._playing: Any = None
        self._capturing: Any = None
        self._cancelled = False
        self._handover = threading.Lock()

    def words(self, samples: Complex) -> bytearray:
        """Interleaved DAC words. The DAC takes the top 12 of 16 bits, so round to those."""
        if samples.ndim != 2 or len(samples) != self._channels or not samples.size:
            raise Mismatch(f"it has {self._channels} TX channel(s); got {samples.shape}")
        count = samples.shape[1]
        repeats = math.ceil(_SHORTEST / count)
        repeats *= _ALIGN if count * repeats % _ALIGN else 1
        self._check_length(count * repeats)
        if not np.isfinite(samples).all():
            raise Mismatch("the samples to send are not all finite")
        rails = np.clip(np.stack([samples.real.T, samples.imag.T], axis=-1), -1.0, 1.0)
        levels = np.minimum(np.rint(rails * ADC_FULL_SCALE), ADC_FULL_SCALE - 1)
        return bytearray((levels.astype("<i2") << 4).tobytes() * repeats)

    def play(self, words: bytearray) -> None:
        """A cyclic buffer takes one push, so each replaces the last."""
        import iio

        self.stop()
        self._playing = iio.Buffer(self._dac, len(words) // (4 * self._channels), True)
        self._playing.write(words)
        self._playing.push()

    def stop(self) -> None:
        playing, self._playing = self._playing, None
        _destroy(playing)

    def capture(self, count: int) -> Counts:
        """One block of a new buffer: it is contiguous, and nothing in it was queued earlier."""
        import iio

        self._check_length(count)
        length = min(count + count % _ALIGN + _LEAD_IN, self._most)
        buffer = iio.Buffer(self._adc, length, False)
        try:
            with self._handover:
                self._capturing = buffer
                if self._cancelled:
                    buffer.cancel()
            buffer.refill()
            data = buffer.read()
        finally:
            with self._handover:
                self._capturing = None
            _destroy(buffer)
        if len(data) != 4 * self._channels * length:
            raise Mismatch(f"it sent {len(data) // (4 * self._channels)} of {length} samples")
        pairs = np.frombuffer(data, "<i4").reshape(length, self._channels)[-count:]
        return np.ascontiguousarray(pairs.T).view("<i2").reshape(self._channels, count, 2)

    def cancel(self) -> None:
        """End a capture that is running in another thread, and any that follows."""
        with self._handover:
            self._cancelled = True
            if self._capturing is not None:
                self._capturing.cancel()

    def _check_length(self, count: int) -> None:
        if not 0 < count <= self._most:
            raise Mismatch(f"a buffer holds 1 to {self._most} samples, not {count}")


def _destroy(buffer: Any) -> None:
    """Close a buffer now, which pylibiio offers only as a finaliser.

    A traceback could keep it alive and the device busy, and if it outlived its context the process
    would crash.
    """
    if buffer is not None:
        try:
            buffer.__del__()
        finally:
            buffer._buffer = None
