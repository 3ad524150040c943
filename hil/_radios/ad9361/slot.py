"""A device's one libiio buffer, which one thread uses and any other may end."""

import errno
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

from hil._radios.ad9361.link import Mismatch, Misuse, destroy

Use = Literal["cyclic", "capture", "stream"]
T = TypeVar("T")

_STATUS = 0x80000088
"""The core's register that latches a gap. It says neither when nor how much."""
_BOOT_BLOCKS = 4
_PATIENCE_S = 1.0
"""iiod frees a buffer some time after its client has gone, and is busy until then."""


class BufferSlot:
    """One direction's libiio buffer. `gap_bit` is the status register's underflow or overflow."""

    def __init__(self, device: Any, gap_bit: int) -> None:
        self._device, self._gap_bit = device, gap_bit
        self._buffer: Any = None
        self._use: Use | None = None
        self._busy = self._shut = self._addressed = False
        self._state, self._turn = threading.Lock(), threading.RLock()
        self.length = self.transfers = 0

    def open(self, use: Use, length: int, blocks: int = 1) -> None:
        """Open a buffer in place of any other. `blocks` counts the one that libiio holds."""
        import iio

        self.end()
        with self._turn:
            if self._shut:
                raise Misuse("it is closed")
            if use != "cyclic":  # libiio gives a cyclic buffer one block anyway.
                _once_free(lambda: self._device.set_kernel_buffers_count(blocks))
            self._buffer = _once_free(lambda: iio.Buffer(self._device, length, use == "cyclic"))
            self.length, self.transfers, self._addressed = length, 0, False
            with self._state:
                self._use = None if self._shut else use

    @contextmanager
    def held(self, use: Use) -> Iterator[Any]:
        """The buffer, which stays alive meanwhile. If it is ended, this raises `Misuse` at once."""
        with self._turn:
            try:
                with self._state:
                    if self._use != use:
                        raise Misuse(f"no {use} is running")
                    self._busy = True
                yield self._buffer
            except OSError:
                if self._use != use:
                    raise Misuse(f"the {use} was ended") from None
                raise
            finally:
                self._busy = False

    def end(self) -> None:
        """Close the buffer. Only one in use is cancelled: iiod confirms any other's closing."""
        with self._state:
            self._use = None
            if self._busy:
                self._buffer.cancel()
        with self._turn:
            buffer, self._buffer, self._use = self._buffer, None, None
            destroy(buffer, "_buffer")

    def end_stream(self) -> None:
        if self._use == "stream":
            self.end()

    def shut(self) -> None:
        """End the buffer, and any that another thread is about to open."""
        self._shut = True
        self.end()

    def gap(self) -> bool:
        """Whether one was latched since the last call. Writing the bit back clears it."""
        if "direct_reg_access" not in self._device.debug_attrs:
            raise Mismatch(
                "its firmware gives no access to registers, so gaps in a stream would go unseen. "
                'Mount debugfs on it, or with one radio for each node use radio.sync = "free"'
            )
        # The kernel keeps the address, so it is written only once for each buffer.
        if self._addressed:
            status = int(self._device.debug_attrs["direct_reg_access"].value, 0)
        else:
            status, self._addressed = self._device.reg_read(_STATUS), True
        latched = bool(status & self._gap_bit)
        if latched:
            self._device.reg_write(_STATUS, self._gap_bit)
        return latched

    def restore(self) -> None:
        """Other programs expect the kernel's queue as it is after a boot."""
        self._device.set_kernel_buffers_count(_BOOT_BLOCKS)


def _once_free(action: Callable[[], T]) -> T:
    deadline_s = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.EBUSY or time.monotonic() > deadline_s:
                raise
        time.sleep(_PATIENCE_S / 5)
