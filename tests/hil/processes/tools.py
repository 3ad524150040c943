"""What the tests of messages and processes share. Everything here stays on loopback."""

import contextlib
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
from hypothesis import HealthCheck, settings
from msgspec import Struct

from hil._net.clients import remote
from hil._types import Complex, Counts, Mask, Real

PATIENCE_S = 90
"""For what must happen. It is long because the machine may be busy."""

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

SMALL = {
    "radar.tx": 2,
    "radar.rx": 4,
    "radar.symbols": 16,
    "comm.tx": 2,
    "comm.rx": 2,
    "comm.capacity": 4,
    "pilots.length": 64,
    "burst.blocks": 4,
    "burst.repeats": 2,
    "fusion.blocks": 1,
    "radio.background": False,
    "record": False,
}


def as_options(overrides):
    texts = {
        key: str(value).lower() if value is False else value for key, value in overrides.items()
    }
    return [word for key, text in texts.items() for word in ("--set", f"{key}={text}")]


def until(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


@contextlib.contextmanager
def reserved_port(port=0):
    """A port that nobody listens on, and that the system gives to no other test meanwhile."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", port))
        port = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        yield port


def children(pid=None):
    """The processes that a coordinator has started, by their roles."""
    found = {}
    for process in psutil.Process(pid).children():
        with contextlib.suppress(psutil.Error):
            words = process.cmdline()
            if "hil._processes.child" in words:
                found["+".join(words[words.index("hil._processes.child") + 3 :])] = process
    return found


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command:
    """`hil ...` in a process group of its own, as a shell would start it."""

    def __init__(self, folder, *words, prefix=()):
        folder.mkdir(exist_ok=True)
        self._out, self._err = folder / "stdout", folder / "stderr"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-P", "-m", "hil", *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                start_new_session=True,
            )
        self.pid = self.process.pid

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def reach(self, condition):
        """Wait for something that needs this command to be running."""
        until(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None or condition(), self.err

    def wait(self):
        code = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.err, self.err
        return code

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Cable:
    """Carries TCP connections to a loopback port, slowly if need be. Cut, it says nothing."""

    def __init__(self, port, bytes_per_s=float("inf")):
        self._is_cut = False
        self._target, self._rate, self._ends = port, bytes_per_s, []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._is_cut = True

    def mend(self):
        """Connections do not outlive a cut."""
        ends, self._ends = self._ends, []
        for end in ends:
            _hang_up(end)
        self._is_cut = False

    def close(self):
        _hang_up(self._server)
        self.mend()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._server.accept()[0]
                try:
                    if self._is_cut:
                        raise ConnectionError
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self._ends += [near, far]
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self._is_cut:
                    return
                sink.sendall(data)
                time.sleep(len(data) / self._rate)
        if not self._is_cut:
            _hang_up(sink)


def _hang_up(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()


class Parcel(Struct):
    name: str
    channel: Complex
    by_name: dict[str, Real]
    mask: Mask | None = None
    pair: tuple[int, complex] = (0, 0j)


class Transmitter:
    """A service that can be keyed, held up and made to fail."""

    def __init__(self):
        self.keyed = False
        self.log = []
        self.error = None
        self.entered, self.release = threading.Event(), threading.Event()

    @remote
    def key(self) -> None:
        self.keyed = True

    @remote
    def key_late(self) -> None:
        self.entered.set()
        self.release.wait(PATIENCE_S)
        self.keyed = True
        self.log.append("late")

    @remote
    def note(self, number: int, scale: float = 2.0) -> float:
        self.log.append(number)
        return number * scale

    @remote
    def echo(self, parcel: Parcel) -> Parcel:
        return parcel

    @remote
    def capture(self, count: int) -> Counts:
        return np.arange(2 * count, dtype=np.int16).reshape(1, count, 2)

    @remote
    def fail(self) -> None:
        raise self.error

    def close(self):
        self.keyed = False

    def private(self):
        self.keyed = True
