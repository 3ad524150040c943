"""An open connection to one board, and the order in which its parts are taken and let go."""

import threading
from contextlib import ExitStack, suppress

import numpy as np

from hil._radios.ad9361 import tdd
from hil._radios.ad9361.buffers import Buffers
from hil._radios.ad9361.controls import Controls, hand_back
from hil._radios.ad9361.link import TIMEOUT_MS, Mismatch, attempt, connect, destroy, silence
from hil._types import Complex, Counts

_PROBE_SAMPLES = 256


class Board:
    """An open libiio context, muted at first. Moving samples takes `sending` or `receiving`."""

    def __init__(self, uri: str, model: str) -> None:
        self.sending, self.receiving = threading.RLock(), threading.RLock()
        self.released = False
        self._extra_ms = {"tx": 0, "rx": 0}
        self.context = connect(uri, model)
        with attempt(uri, "use the radio"), ExitStack() as undo:
            undo.callback(destroy, self.context)
            silence(self.context, power_down=True)
            self.buffers = Buffers(self.context, model)
            for slot in (self.buffers.rx, self.buffers.tx):
                undo.callback(slot.shut)
                self.buffers.check_free(slot)
            self.controls = Controls(self.context, uri, model)
            tdd.reset(self.context, self._samples_pass)
            undo.pop_all()

    def loop_back(self, samples: Complex, count: int) -> Counts:
        """Send samples to the receiver inside the chip, and capture them. Only while muted."""
        with ExitStack() as undo:
            undo.callback(self.controls.set_loopback, False)
            undo.callback(self.buffers.tx.end)
            self.controls.set_loopback(True)
            self.buffers.play(self.buffers.cycle_words(samples))
            return self.buffers.capture(count)

    def allow(self, side: str, extra_ms: int) -> None:
        """Lengthen the time-out for the "tx" or "rx" buffer. The board has one for both."""
        before = max(self._extra_ms.values())
        self._extra_ms[side] = extra_ms
        if (needed := max(self._extra_ms.values())) != before:
            self.context.set_timeout(TIMEOUT_MS + needed)

    def restore(self) -> None:
        """Leave the board fit for other programs, as far as it allows. It stays muted."""
        slots = (self.buffers.tx, self.buffers.rx)
        for slot in slots:
            slot.shut()
        with suppress(OSError, Mismatch):
            self.controls.trim(0.0)
            hand_back(self.context)
            for slot in slots:
                slot.restore()

    def release(self) -> None:
        """End what other threads are waiting for, and disconnect once they have left."""
        self.released = True
        self.buffers.tx.shut()
        self.buffers.rx.shut()
        with self.sending, self.receiving:
            destroy(self.context)

    def abandon(self) -> None:
        """Mute and release a radio that nobody closed."""
        if not self.released:
            with suppress(Exception):
                silence(self.context, power_down=True)
                self.restore()
            self.release()

    def _samples_pass(self) -> bool:
        steady = np.full((self.buffers.channels, _PROBE_SAMPLES), 0.5, np.complex64)
        return bool(self.loop_back(steady, _PROBE_SAMPLES).any())
