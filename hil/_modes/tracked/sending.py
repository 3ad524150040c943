"""A file that the link is to carry: comm TX gets its words, and what comm RX decodes is kept."""

import os
from pathlib import Path

import numpy as np

from hil._errors import BadInput
from hil._link.modem import WORD_BYTES, Words
from hil._link.transfer import Inbox, Outbox
from hil._loop.steps import Sending
from hil._modes.tracked.messages import AtCommRx
from hil._scenario.schema import Scenario
from hil._scenario.wiring import streams
from hil._threads import JobThread


def check_streams(scenario: Scenario) -> None:
    """Refuse a scenario that cannot carry a file."""
    if not streams(scenario):
        raise BadInput(
            'sending a file needs streams: set radio.sync = "tracked", as the preset '
            "pluto-room does, and use a backend other than model"
        )


def checked_sending(scenario: Scenario, path: str | os.PathLike[str]) -> Sending:
    """A file that can be read, for a scenario that can carry it."""
    check_streams(scenario)
    Outbox(path).close()
    return Sending(Path(path))


class Transfer:
    """One burst's file transfer. Its ends share only the numbers of the words that arrived."""

    def __init__(self, sending: Sending, method: str) -> None:
        self._outbox = sending.path and Outbox(sending.path)
        self._disk = JobThread()
        folder = sending.folder and sending.folder / "received" / method
        self.inbox = Inbox(folder, self._disk.submit)
        self._decoded = self._failed = 0

    @property
    def share_delivered(self) -> float:
        size = self.inbox.size
        return self.inbox.received_bytes / size if size else float(self.inbox.done)

    @property
    def share_in_error(self) -> float:
        """The share of the words in frames that comm RX heard that did not decode at once."""
        return self._failed / max(self._decoded, 1)

    def words(self, frame: int, room: int) -> Words:
        if not self._outbox:
            return np.zeros((0, WORD_BYTES), np.uint8)
        words = self._outbox.take(room)
        self._outbox.sent(frame, words)
        return words

    def take(self, report: AtCommRx) -> None:
        arrived: list[int] = []
        for delivery in report.deliveries:
            if not self.inbox.done and delivery.words is not None:
                self._decoded += delivery.room
                self._failed += delivery.failed
                arrived += self.inbox.put(delivery.words)
        if self._outbox and report.deliveries:
            self._outbox.settle(report.deliveries[-1].frame, arrived, report.wanted)

    def shortfall(self) -> str:
        size = self._outbox.size if self._outbox else self.inbox.size or 0
        missing = size - self.inbox.received_bytes
        return f"{missing:,} of the file's {size:,} bytes are missing, so it was not kept"

    def finish(self) -> None:
        """Wait until what has arrived is written and verified."""
        self._disk.finish()

    def close(self) -> None:
        self._disk.close()
        self.inbox.abandon()
        if self._outbox:
            self._outbox.close()
