"""The `Radio` of the iio and iio-sim backends: an AD9361 board, through pyadi-iio."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from firmware_configs._profiles import PROFILES
from hil._errors import NodeFailure
from hil._radios.ad9361.board import Board
from hil._radios.ad9361.controls import CLASSES, check
from hil._radios.ad9361.link import (
    DROPPED,
    TIMEOUT_MS,
    Mismatch,
    Misuse,
    attempt,
    breaks_link,
    connected,
    serial_of,
    silence,
)
from hil._radios.protocol import RadioInfo, RadioSettings
from hil._types import Complex, Counts

_MUTE = "mute the radio, which may still be transmitting"
_SLOWEST_BYTES_MS = 1000
_SLOWEST_RATE_HZ = 521e3


def mute_uri(uri: str, model: str) -> None:
    """Silence a radio that a dead node left behind, even if its buffer is still held."""
    _check_model(uri, model)
    with connected(uri, _MUTE) as context:
        silence(context, power_down=True)


class IioRadio:
    """A board that is muted from when it is opened until the first `transmit` or stream.

    Muting turns the gains down and leaves the LOs running, so that phases hold. Closing powers the
    TX LO down too.
    """

    def __init__(self, uri: str, model: str, pace: float | None = None) -> None:
        """An emulated board with a `pace` under 1 is waited for that much longer."""
        _check_model(uri, model)
        self._uri, self._pace = uri, min(pace or 1.0, 1.0)
        self._board = Board(uri, model)
        self._unclosed = weakref.finalize(self, self._board.abandon)
        channels = self._board.buffers.channels
        context = self._board.context
        emulated = context.attrs.get("hw_model", "").startswith("Emulated ")
        self.info = RadioInfo(model, serial_of(context, uri), channels, channels, emulated)
        self._settings: RadioSettings | None = None
        self._muted, self._closed = True, False
        # Nothing that waits for samples holds this, so that nothing delays `mute`.
        self._commanding = threading.RLock()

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
            words = self._open().buffers.cycle_words(samples)
        with self._keying("transmit") as board:
            board.allow("tx", 0)
            board.buffers.play(words)

    def capture(self, count: int) -> Counts:
        self._board.buffers.rx.end_stream()
        with self._transfer("capture", self._board.receiving) as board:
            try:
                board.allow("rx", self._extra_ms(count))
                return board.buffers.capture(count)
            finally:
                with suppress(OSError):
                    board.allow("rx", 0)

    def start_sending(self, length: int, depth: int) -> None:
        with attempt(self._uri, "start sending"):
            self._open().buffers.check_stream(length, depth)
        with self._keying("start sending") as board:
            board.allow("tx", self._extra_ms(length))
            board.buffers.start(board.buffers.tx, length, depth)

    def send(self, samples: Complex) -> bool:
        with attempt(self._uri, "send"):
            words = self._open().buffers.words(samples)
        try:
            with self._transfer("send", self._board.sending) as board:
                return board.buffers.send(words)
        except BaseException as error:
            if not isinstance(error.__cause__, Misuse):
                with suppress(NodeFailure):
                    self.mute()
            raise

    def ran_dry(self) -> bool:
        with self._transfer("send", self._board.sending) as board:
            return board.buffers.ran_dry()

    def start_receiving(self, length: int, depth: int) -> None:
        with attempt(self._uri, "start receiving"):
            self._open().buffers.check_stream(length, depth)
        self.stop_receiving()
        with self._transfer("start receiving", self._board.receiving) as board:
            board.allow("rx", self._extra_ms(length))
            board.buffers.start(board.buffers.rx, length, depth)
            board.buffers.forget_overflow()

    def receive(self) -> tuple[Counts, bool]:
        with self._transfer("receive", self._board.receiving) as board:
            return board.buffers.receive()

    def stop_receiving(self) -> None:
        self._board.buffers.rx.end_stream()

    def loop_back(self, samples: Complex, count: int) -> Counts:
        """Send samples to the receiver inside the chip, with the radio muted, and capture them."""
        self.mute()
        with self._command("loop samples back") as board, board.receiving:
            return board.loop_back(samples, count)

    def mute(self) -> None:
        with self._commanding:
            if not self._closed:
                self._silence(power_down=False)

    def close(self) -> None:
        with self._commanding:
            if self._closed:
                return
            self._closed = True
            try:
                self._silence(power_down=True)
                if not self._board.released:
                    self._board.restore()
            except KeyboardInterrupt:
                self._board.abandon()
                raise
            finally:
                self._unclosed.detach()
                self._board.release()

    def _open(self) -> Board:
        if self._closed:
            raise NodeFailure(f"{self._uri} is closed")
        if self._board.released:
            raise NodeFailure(f"{self._uri}: {DROPPED}")
        return self._board

    @contextmanager
    def _transfer(self, action: str, turn: threading.RLock) -> Iterator[Board]:
        with turn, attempt(self._uri, action):
            try:
                yield self._open()
            except Misuse:
                self._open()  # If `close` ended it, say that.
                raise

    @contextmanager
    def _command(self, action: str) -> Iterator[Board]:
        """A change that fails half-way leaves the radio muted, if it can still be reached."""
        with self._commanding:
            board = self._open()
            try:
                with attempt(self._uri, action):
                    yield board
            except BaseException:
                board.controls.forget()
                with suppress(NodeFailure):
                    self._silence(power_down=False)
                raise

    @contextmanager
    def _keying(self, action: str) -> Iterator[Board]:
        """The gains rise last, once the DAC has its buffer."""
        with self._command(action) as board:
            if self._settings is None:
                raise Mismatch("it has not been configured")
            yield board
            if self._muted:
                self._muted = False
                board.controls.set_tx_gains(self._settings.tx_gain_db)
                board.controls.verify()

    def _silence(self, power_down: bool) -> None:
        """Gains first and the buffer last. If the link has broken, over a new one."""
        self._muted, board = True, self._board
        with attempt(self._uri, _MUTE):
            if not board.released:
                try:
                    silence(board.context, power_down)
                    board.controls.silenced()
                    return
                except OSError as error:
                    if not breaks_link(error):
                        raise
                finally:
                    board.buffers.tx.end()
                board.release()  # USB allows one context at a time.
            with connected(self._uri, _MUTE) as context:
                if serial_of(context, self._uri) != self.info.serial:
                    raise Mismatch("the link dropped, and another unit has its address")
                silence(context, power_down=True)

    def _extra_ms(self, count: int) -> int:
        """A block's time beyond the usual time-out, of which the board has half. 0 if little."""
        count = min(count, PROFILES[self.info.model].max_samples())
        settings = self._settings
        filling_ms = 1e3 * count / (settings.sample_rate_hz if settings else _SLOWEST_RATE_HZ)
        moving_ms = 4 * self.info.rx_channels * count / _SLOWEST_BYTES_MS
        extra_ms = round((TIMEOUT_MS + 2 * filling_ms + moving_ms) / self._pace) - TIMEOUT_MS
        return extra_ms if extra_ms > TIMEOUT_MS / 5 else 0


def _check_model(uri: str, model: str) -> None:
    if model not in CLASSES:
        raise NodeFailure(f"{uri}: {model!r} is not one of the models {', '.join(CLASSES)}")
