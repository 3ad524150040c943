"""The `Radio` of the iio and iio-sim backends: an AD9361 board, through pyadi-iio."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from firmware_configs._profiles import PROFILES
from hil._errors import NodeFailure
from hil._radios.ad9361.buffers import Buffers
from hil._radios.ad9361.controls import CLASSES, Controls, check
from hil._radios.ad9361.link import TIMEOUT_MS, Mismatch, attempt, connect, serial_of, silence
from hil._radios.protocol import RadioInfo, RadioSettings
from hil._types import Complex, Counts

_MUTE = "mute the radio, which may still be transmitting"
_SLOWEST_BYTES_MS = 1000
_SLOWEST_RATE_HZ = 521e3


def mute_uri(uri: str, model: str) -> None:
    """Silence a radio that a dead node left behind, even if its buffer is still held."""
    _check_model(uri, model)
    context = connect(uri)
    with attempt(uri, _MUTE):
        silence(context, power_down=True)


@dataclass
class _Board:
    context: Any
    controls: Controls
    buffers: Buffers

    def abandon(self) -> None:
        """For a radio that nobody closed. The buffer must go before the context does."""
        with suppress(Exception):
            silence(self.context, power_down=True)
        self.buffers.stop()


class IioRadio:
    """A board that is muted from when it is opened until the first `transmit`.

    Muting turns the gains down and leaves the LOs running, so that phases hold. Closing powers the
    TX LO down too. `facts` is what the board says of itself, such as `fw_version`.
    """

    def __init__(self, uri: str, model: str) -> None:
        _check_model(uri, model)
        self._uri = uri
        context = connect(uri, model)
        with attempt(uri, "use the radio"):
            silence(context, power_down=True)
            buffers = Buffers(context, model)
            self._board: _Board | None = _Board(context, Controls(context, uri, model), buffers)
        self._unclosed = weakref.finalize(self, self._board.abandon)
        channels = PROFILES[model].channels or 0
        self.info = RadioInfo(model, serial_of(context, uri), channels, channels)
        self.facts: dict[str, str] = dict(context.attrs)
        self._settings: RadioSettings | None = None
        self._muted = True
        # A capture holds only `_receiving`, so that it never delays `mute`.
        self._commanding, self._receiving = threading.RLock(), threading.RLock()

    def configure(self, settings: RadioSettings) -> None:
        with attempt(self._uri, "configure the radio"):
            check(self.info.model, settings)
        with self._command("configure the radio") as board:
            self._settings = None
            if board.controls.differs(settings):
                board.controls.tune(settings)
                board.controls.verify()
            board.controls.set_rx_gains(settings.rx_gain_db)
            if not self._muted:
                board.controls.set_tx_gains(settings.tx_gain_db)
            board.controls.verify()
            self._settings = settings

    def transmit(self, samples: Complex) -> None:
        with attempt(self._uri, "transmit"):
            words = self._open().buffers.words(samples)
        with self._command("transmit") as board:
            if self._settings is None:
                raise Mismatch("it has not been configured")
            board.buffers.play(words)
            if self._muted:
                self._muted = False
                board.controls.set_tx_gains(self._settings.tx_gain_db)
                board.controls.verify()

    def capture(self, count: int) -> Counts:
        with self._receiving, attempt(self._uri, "capture"):
            board = self._open()
            extra_ms = self._time_to_capture_ms(count)
            try:
                if extra_ms:
                    board.context.set_timeout(TIMEOUT_MS + extra_ms)
                return board.buffers.capture(count)
            except OSError:
                self._open()  # If `close` cancelled the capture, say that.
                raise
            finally:
                if extra_ms:
                    with suppress(OSError):
                        board.context.set_timeout(TIMEOUT_MS)

    def loop_back(self, samples: Complex, count: int) -> Counts:
        """Send samples to the receiver inside the chip, with the radio muted, and capture them."""
        self.mute()
        try:
            with self._command("loop samples back") as board:
                board.controls.set_loopback(True)
                board.buffers.play(board.buffers.words(samples))
            return self.capture(count)
        finally:
            self.mute()

    def mute(self) -> None:
        with self._commanding:
            if self._board is not None:
                self._silence(self._board, power_down=False)

    def close(self) -> None:
        with self._commanding:
            board, self._board = self._board, None
            if board is None:
                return
            try:
                self._silence(board, power_down=True)
            except KeyboardInterrupt:
                board.abandon()
                raise
            finally:
                self._unclosed.detach()
                board.buffers.cancel()

    def _open(self) -> _Board:
        board = self._board
        if board is None:
            raise NodeFailure(f"{self._uri} is closed")
        return board

    @contextmanager
    def _command(self, action: str) -> Iterator[_Board]:
        """A change that fails half-way leaves the radio muted, if it can still be reached."""
        with self._commanding:
            board = self._open()
            try:
                with attempt(self._uri, action):
                    yield board
            except BaseException:
                board.controls.forget()
                with suppress(NodeFailure):
                    self._silence(board, power_down=False)
                raise

    def _silence(self, board: _Board, power_down: bool) -> None:
        """Gains first and the buffer last. If the link has broken, over a new one."""
        self._muted = True
        with attempt(self._uri, _MUTE):
            try:
                silence(board.context, power_down)
            except Exception:
                if not self._silence_anew(power_down):
                    raise
            finally:
                board.buffers.stop()
            board.controls.silenced()

    def _silence_anew(self, power_down: bool) -> bool:
        with suppress(Exception):
            context = connect(self._uri)
            if serial_of(context, self._uri) == self.info.serial:
                silence(context, power_down)
                return True
        return False

    def _time_to_capture_ms(self, count: int) -> int:
        """Beyond the usual time-out, of which the board itself is given half. 0 if little."""
        count = min(count, PROFILES[self.info.model].max_samples())
        settings = self._settings
        filling_ms = 1e3 * count / (settings.sample_rate_hz if settings else _SLOWEST_RATE_HZ)
        extra_ms = round(2 * filling_ms + 4 * self.info.rx_channels * count / _SLOWEST_BYTES_MS)
        return extra_ms if extra_ms > TIMEOUT_MS / 5 else 0


def _check_model(uri: str, model: str) -> None:
    if model not in CLASSES:
        raise NodeFailure(f"{uri}: {model!r} is not one of the models {', '.join(CLASSES)}")
