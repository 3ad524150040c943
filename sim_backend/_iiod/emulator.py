"""A loopback server for each radio of a medium."""

import errno
import selectors
import socket
import threading
from contextlib import ExitStack, suppress

from sim_backend._iiod.board import EmulatedBoard
from sim_backend._iiod.session import ClientSession
from sim_backend._medium import Medium

MAX_CONNECTIONS = 32
"""To one board. A libiio client makes one, and one more for each buffer."""

_HOST = "127.0.0.1"
"""The protocol has no authentication, so this is not a setting."""


class Emulator:
    """Serves the boards on ports counted up from `first_port`, or on free ones if that is 0."""

    def __init__(self, medium: Medium, first_port: int = 0) -> None:
        self.boards = {name: EmulatedBoard(medium, radio) for name, radio in medium.radios.items()}
        self.uris: dict[str, str] = {}
        self._clients: dict[socket.socket, tuple[EmulatedBoard, threading.Thread]] = {}
        self._lock = threading.Lock()
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            for k, (name, board) in enumerate(self.boards.items()):
                listener = stack.enter_context(_listen(first_port and first_port + k))
                self._selector.register(listener, selectors.EVENT_READ, board)
                self.uris[name] = f"ip:{_HOST}:{listener.getsockname()[1]}"
            self._stop, stopped = map(stack.enter_context, socket.socketpair())
            self._selector.register(stopped, selectors.EVENT_READ)
            self._sockets = stack.pop_all()
        self._acceptor = threading.Thread(target=self._accept, name="iiod", daemon=True)
        self._acceptor.start()

    def mute(self, board: str) -> None:
        """Silence a board, whatever its clients are doing."""
        self.boards[board].mute()

    def close(self) -> None:
        """Stop listening and drop every client. The boards stay as they were left."""
        with suppress(OSError):
            self._stop.send(b"x")
        self._acceptor.join()
        self._sockets.close()
        self.disconnect()

    def disconnect(self) -> None:
        """Drop every client, as a pulled cable would."""
        with self._lock:
            threads = [thread for _, thread in self._clients.values()]
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
        for thread in threads:
            thread.join()

    def _accept(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    return
                assert isinstance(key.fileobj, socket.socket)
                with suppress(OSError):
                    self._admit(key.fileobj.accept()[0], key.data)

    def _admit(self, client: socket.socket, board: EmulatedBoard) -> None:
        with self._lock:
            if sum(served is board for served, _ in self._clients.values()) >= MAX_CONNECTIONS:
                client.close()
                return
            thread = threading.Thread(target=self._serve, args=(client, board), daemon=True)
            self._clients[client] = board, thread
            thread.start()

    def _serve(self, client: socket.socket, board: EmulatedBoard) -> None:
        try:
            with suppress(OSError), client.makefile("rb") as reader:
                client.setblocking(True)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                ClientSession(board, reader, client.sendall).run()
        finally:
            with self._lock:
                del self._clients[client]
                client.close()


def _listen(port: int) -> socket.socket:
    if not 0 <= port < 2**16:
        raise OSError(errno.EINVAL, f"an emulated radio cannot listen on port {port}")
    listener = socket.create_server((_HOST, port))
    listener.setblocking(False)
    return listener
