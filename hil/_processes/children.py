"""Starting and ending the processes of a run on this host."""

import contextlib
import os
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from hil._errors import NodeFailure

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The processes of a run are what works in parallel."""
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
"""Else glibc hands each block's scratch arrays back to the kernel, and faults them in again."""


def environment() -> dict[str, str]:
    """Children import this very copy of the package, installed or not."""
    variables = _KEEP_MEMORY | os.environ | ONE_THREAD
    root = Path(__file__).resolve().parents[2]
    if root != Path(sysconfig.get_path("purelib")).resolve():
        paths = filter(None, [str(root), variables.get("PYTHONPATH")])
        variables["PYTHONPATH"] = os.pathsep.join(paths)
    return variables


class Child:
    """A process in a session of its own, so that a signal to the terminal's group spares it.

    That lets it mute when the coordinator is interrupted, suspended or killed.
    """

    def __init__(self, roles: tuple[str, ...], endpoint: str, timeout_s: float, loud: bool) -> None:
        self.ticket = os.urandom(16).hex()
        self._ran_at = time.monotonic()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: subprocess.Popen[bytes]
        try:
            self._process = subprocess.Popen(
                # -P keeps the working folder, and any solver.py in it, off the import path.
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "hil._processes.child",
                    endpoint,
                    str(timeout_s),
                    *roles,
                ],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=2 if loud else self._log,
                stderr=subprocess.STDOUT,
                env=environment(),
                start_new_session=True,
            )
        except OSError as error:
            self._log.close()
            raise NodeFailure(f"cannot start {'+'.join(roles)}: {error}") from None
        assert self._process.stdin is not None
        self._lifeline = self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._lifeline.write(f"{self.ticket}\n".encode())

    def death(self, wait_s: float = 0.0) -> str | None:
        """How the process ended, to follow its name. None if it is running."""
        try:
            code = self._process.wait(wait_s)
        except subprocess.TimeoutExpired:
            return None
        if code < 0:
            names = {number.value: number.name for number in signal.Signals}
            return f"was killed by {names.get(-code, f'signal {-code}')}"
        return f"ended with exit code {code}{self._last_words()}" if code else "was stopped"

    def frozen_s(self) -> float:
        """How long it has been found suspended. Before it joins, no heartbeat can tell."""
        with contextlib.suppress(AttributeError, ChildProcessError):
            if os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT):
                return time.monotonic() - self._ran_at
        self._ran_at = time.monotonic()
        return 0.0

    def dismiss(self) -> None:
        """Ask the process to mute and end."""
        self._lifeline.close()

    def end(self, grace_s: float) -> None:
        """Make sure that the process is gone."""
        self.dismiss()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_s)
        self._process.kill()
        self._process.wait()
        self._log.close()

    def _last_words(self) -> str:
        if self._log.closed:
            return ""
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - 1000, 0))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return f": {lines[-1]}" if lines else ""


def default_to_one_thread() -> None:
    """Give BLAS one thread, unless the user has chosen. It must precede NumPy's import."""
    if not any(name in os.environ for name in ONE_THREAD):
        os.environ.update(ONE_THREAD)
