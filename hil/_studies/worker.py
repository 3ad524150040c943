"""A local worker. Its arguments are the descriptor that brings jobs, and the function for them.

Its standard input closes when the coordinator is gone, however that came about.
"""

import contextlib
import os
import sys
import threading
from multiprocessing.connection import Connection


def _end_with_the_coordinator() -> None:
    os.read(0, 1)
    os._exit(0)


def main(descriptor: str, runner: str) -> None:
    threading.Thread(target=_end_with_the_coordinator, daemon=True).start()
    from hil._studies.workers import answer

    with contextlib.suppress(EOFError, OSError), Connection(int(descriptor)) as line:
        while True:
            line.send_bytes(answer(runner, line.recv_bytes()))


if __name__ == "__main__":
    main(*sys.argv[1:])
