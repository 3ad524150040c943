"""One client connection: read a command, carry it out on the board, answer."""

from collections.abc import Callable
from typing import Protocol

from sim_backend._iiod.board import EmulatedBoard
from sim_backend._iiod.commands import MAX_LINE, Command, parse
from sim_backend._iiod.refusal import EACCES, EFBIG, Refused

MAX_VALUE = 2**14
"""Bytes in an attribute. The longest real one, a filter file, has about 2,000."""

_VERSION = b"0.24.emulate\n"


class CommandReader(Protocol):
    def read(self, size: int, /) -> bytes: ...

    def readline(self, size: int, /) -> bytes: ...


class ClientSession:
    """One client's connection. It never waits with the board locked, so a stall holds up nobody."""

    def __init__(
        self, board: EmulatedBoard, reader: CommandReader, send: Callable[[bytes], object]
    ) -> None:
        self._board, self._reader, self._send = board, reader, send

    def run(self) -> None:
        """Serve until the client leaves, and then close the buffers that it left open."""
        try:
            while True:
                try:
                    self._carry_out(parse(self._line()))
                except Refused as refusal:
                    self._answer(-refusal.code)
        except (EOFError, OSError):
            pass
        finally:
            with self._board.lock:
                for stream in self._board.streams.values():
                    if self in stream.clients:
                        stream.close(self)

    def _carry_out(self, command: Command) -> None:
        match command.verb:
            case "":
                pass
            case "EXIT" | "QUIT":
                raise EOFError
            case "VERSION":
                self._send(_VERSION)
            case "PRINT":
                self._answer_text(self._board.context.xml())
            case "READ" | "WRITE":
                self._attribute(command)
            case "READBUF":
                self._read_samples(command)
            case "WRITEBUF":
                self._write_samples(command)
            case _:
                with self._board.lock:
                    self._control(command)
                self._answer(0)

    def _control(self, command: Command) -> None:
        board = self._board
        match command.verb:
            case "TIMEOUT":
                board.timeout_ms = command.count
            case "GETTRIG":
                board.context.device(command.device)
            case "SET":
                board.stream(command.device).set_blocks(command.count)
            case "OPEN":
                board.stream(command.device).open(self, command.count, command.mask, command.cyclic)
            case "CLOSE":
                board.stream(command.device).close(self)

    def _attribute(self, command: Command) -> None:
        assert command.place is not None
        text = self._value(command.count) if command.verb == "WRITE" else None
        attribute = self._board.context.attribute(command.place)
        if text is None:
            with self._board.lock:
                value = str(attribute.read())
            self._answer_text(value + "\0")
            return
        if attribute.write is None:
            raise Refused(EACCES)
        with self._board.lock:
            attribute.write(text)
        self._answer(command.count)

    def _read_samples(self, command: Command) -> None:
        board = self._board
        with board.lock:
            if board.stream(command.device) is not board.adc:
                raise Refused
            block = board.adc.pull(self, command.count, board.timeout_ms)
            mask = board.adc.held_by(self).mask
        data = block()
        self._send(b"%d\n%08x\n%b" % (len(data), mask, data))

    def _write_samples(self, command: Command) -> None:
        board = self._board
        with board.lock:
            if board.stream(command.device) is not board.dac:
                raise Refused
            board.dac.expect(self, command.count)
        self._answer(0)
        data = self._exactly(command.count)
        with board.lock:
            board.dac.push(self, data)
        self._answer(command.count)

    def _line(self) -> bytes:
        """The next line. Of one that is too long, the rest is dropped."""
        line = part = self._reader.readline(MAX_LINE + 1)
        while not part.endswith(b"\n"):
            if not part:
                raise EOFError
            part = self._reader.readline(MAX_LINE)
        return line

    def _value(self, size: int) -> str:
        """Read a value, even one that will be refused, or it would be taken for commands."""
        if size > MAX_VALUE:
            for start in range(0, size, MAX_VALUE):
                self._exactly(min(MAX_VALUE, size - start))
            raise Refused(EFBIG)
        return self._exactly(size).partition(b"\0")[0].decode("ascii", "replace").strip()

    def _exactly(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _answer(self, code: int) -> None:
        self._send(b"%d\n" % code)

    def _answer_text(self, text: str) -> None:
        data = text.encode()
        self._send(b"%d\n%b\n" % (len(data), data))
