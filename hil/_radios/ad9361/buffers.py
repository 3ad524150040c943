"""Samples to and from an AD9361 board.

These use libiio's buffers directly. pyadi-iio's `tx` and `rx` wrap around on overflow, leave old
channels enabled, convert every sample to complex128, and leave closing to the garbage collector.
"""

import errno
import math
from typing import Any

import numpy as np

from firmware_configs._profiles import ADC_FULL_SCALE, PROFILES
from hil._radios.ad9361.controls import check_channels, data_devices
from hil._radios.ad9361.link import Mismatch, Misuse, breaks_link
from hil._radios.ad9361.slot import BufferSlot
from hil._types import Complex, Counts

_LEAD_IN = 256
"""Samples dropped from the start of a capture, where the FIFO may hold those of the last one."""
_SHORTEST = 256
_ALIGN = 2
"""The DMA moves 8 bytes at a time, which is two samples of one channel."""
_DEEPEST = 63
"""The kernel has at most 64 blocks, and libiio holds one of them."""
_UNDERFLOW, _OVERFLOW = 1, 4


class Buffers:
    """A board's TX and RX buffers. One thread may send while another receives."""

    def __init__(self, context: Any, model: str) -> None:
        profile = PROFILES[model]
        self.channels, self._most = profile.channels or 0, profile.max_samples()
        check_channels(context, model)
        adc, dac = data_devices(context, model)
        for device in (adc, dac):
            for channel in device.channels:
                if channel.scan_element:
                    channel.enabled = channel.index < 2 * self.channels
        self.rx, self.tx = BufferSlot(adc, _OVERFLOW), BufferSlot(dac, _UNDERFLOW)

    def check_free(self, slot: BufferSlot) -> None:
        """Fail if another client has a buffer, which iiod would share, each taking some blocks.

        It never shares a cyclic one, so asking for that tells. Any other refusal tells nothing.
        """
        try:
            slot.open("cyclic", _SHORTEST)
        except OSError as error:
            if error.errno == errno.EBUSY or breaks_link(error):
                raise
        slot.end()

    def cycle_words(self, samples: Complex) -> bytearray:
        """`words`, repeated up to a length that the DMA takes."""
        self._check_shape(samples)
        count: int = samples.shape[1]
        repeats = math.ceil(_SHORTEST / count)
        repeats *= _ALIGN if count * repeats % _ALIGN else 1
        self._check_length(count * repeats)
        return self.words(samples) * repeats

    def words(self, samples: Complex) -> bytearray:
        """Interleaved DAC words. The DAC takes the top 12 of 16 bits, so round to those."""
        self._check_shape(samples)
        pairs = np.ascontiguousarray(samples, np.result_type(samples, np.complex64))
        rails = pairs.view(pairs.real.dtype)
        if not np.isfinite(rails).all():
            raise Mismatch("the samples to send are not all finite")
        levels = np.clip(rails, -1, 1 - 1 / ADC_FULL_SCALE)
        levels *= ADC_FULL_SCALE
        codes = np.rint(levels, out=levels).astype("<i2")
        codes <<= 4
        words = bytearray(codes.nbytes)
        columns = np.frombuffer(words, "<i4").reshape(-1, self.channels)
        for channel, row in enumerate(codes.view("<i4")):
            columns[:, channel] = row
        return words

    def play(self, words: bytearray) -> None:
        """Repeat `words` in a new cyclic buffer, since one takes a single push."""
        self.tx.open("cyclic", len(words) // (4 * self.channels))
        with self.tx.held("cyclic") as buffer:
            buffer.write(words)
            buffer.push()

    def capture(self, count: int) -> Counts:
        """One block of a new buffer: it is contiguous, and nothing in it was queued earlier."""
        self._check_length(count)
        self.rx.open("capture", min(count + count % _ALIGN + _LEAD_IN, self._most))
        try:
            with self.rx.held("capture") as buffer:
                return self._refill(buffer, count)
        finally:
            self.rx.end()

    def check_stream(self, length: int, depth: int) -> None:
        self._check_length(length)
        if length % _ALIGN or not 0 < depth <= _DEEPEST:
            raise Mismatch(
                f"a stream queues 1 to {_DEEPEST} blocks of an even length, not {depth} of {length}"
            )

    def start(self, slot: BufferSlot, length: int, depth: int) -> None:
        self.check_free(slot)
        slot.open("stream", length, depth + 1)

    def send(self, words: bytearray) -> bool:
        """A DAC that waits for its first block latches an underflow, which is no gap."""
        with self.tx.held("stream") as buffer:
            if (count := len(words) // (4 * self.channels)) != self.tx.length:
                raise Misuse(f"the stream's blocks have {self.tx.length} samples, not {count}")
            buffer.write(words)
            buffer.push()
            self.tx.transfers += 1
            return self.tx.gap() and self.tx.transfers > 1

    def ran_dry(self) -> bool:
        with self.tx.held("stream"):
            return self.tx.transfers > 0 and self.tx.gap()

    def forget_overflow(self) -> None:
        """An ADC latches one for as long as it has no buffer."""
        with self.rx.held("stream"):
            self.rx.gap()

    def receive(self) -> tuple[Counts, bool]:
        """The next block and overflow flag. The first is dropped: it has the FIFO's leavings.

        The kernel clears the overflow flag in every refill, so it is read before each as well.
        """
        with self.rx.held("stream") as buffer:
            gap = self.rx.gap()
            if not self.rx.transfers:
                buffer.refill()
                gap |= self.rx.gap()
            self.rx.transfers += 1
            return self._refill(buffer, self.rx.length), self.rx.gap() or gap

    def _refill(self, buffer: Any, count: int) -> Counts:
        """The last `count` samples of the next block."""
        buffer.refill()
        data, length = buffer.read(), self.rx.length
        if len(data) != 4 * self.channels * length:
            raise Mismatch(
                f"it sent {len(data) // (4 * self.channels)} of {length} samples; another "
                "program may be receiving from it"
            )
        pairs = np.frombuffer(data, "<i4").reshape(length, self.channels)[-count:]
        return np.ascontiguousarray(pairs.T).view("<i2").reshape(self.channels, count, 2)

    def _check_shape(self, samples: Complex) -> None:
        if samples.ndim != 2 or len(samples) != self.channels or not samples.size:
            raise Mismatch(f"it has {self.channels} TX channel(s); got {samples.shape}")

    def _check_length(self, count: int) -> None:
        if not 0 < count <= self._most:
            raise Mismatch(f"a buffer holds 1 to {self._most} samples, not {count}")
