"""A local worker. Its arguments are the descriptor that brings jobs, and the function for them.

Its standard input closes when the coordinator is gone, however that came about.
"""

import contextlib
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection


def _end_with_the_coordinator(lifeline: int) -> None:
    os.read(lifeline, 1)
    if os.getpgrp() == os.getpid():  # It takes along what the user's code has started.
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def main(descriptor: str, runner: str) -> None:
    threading.Thread(target=_end_with_the_coordinator, args=[os.dup(0)], daemon=True).start()
    # A program that the user's code starts must neither wait on the lifeline nor hold the line.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.set_inheritable(int(descriptor), False)
    from hil._studies.workers import answer

    with contextlib.suppress(EOFError, OSError), Connection(int(descriptor)) as line:
        while True:
            line.send_bytes(answer(runner, line.recv_bytes()))


if __name__ == "__main__":
    main(*sys.argv[1:])
