"""The sending end of a file: its words in order, and again or by HARQ until they are confirmed."""

import hashlib
import os
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import cast

import numpy as np

from hil._errors import BadInput
from hil._formats.files import open_input
from hil._link.modem import WORD_BYTES, Words
from hil._link.modem.harq import incremented_frames, increments, is_increment
from hil._link.transfer.layout import (
    LABEL_WORDS,
    MAX_FILE_BYTES,
    NUMBER_BYTES,
    PIECE_BYTES,
    Label,
    WordSet,
    numbers_of,
    words_for,
)


@dataclass
class _Frame:
    """A frame that was sent, and whose fate is open."""

    words: Words
    increments_made: int = 0


class Outbox:
    """A file on its way out. For each frame, `take` the words it holds, then call `sent`.

    Whenever the receiver reports, `settle`. `close` it at the end.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._file = open_input(self.path, MAX_FILE_BYTES, "a file to send")
        try:
            self._stamp = self._status()
            self.size = self._stamp[0]
            sha256 = hashlib.file_digest(cast(BufferedReader, self._file), "sha256").digest()
            if self._file.tell() != self.size or self._status() != self._stamp:
                raise self._changed()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise self._unreadable(error) from None
            raise
        self._label = Label(self.size, sha256, os.fsencode(self.path.name)).pack()
        self.words = words_for(self.size)
        """How many the file takes, repeats aside."""
        self._confirmed = WordSet()
        self._unconfirmed = self.words
        self._next = self._next_spare = 0
        self._again: dict[int, None] = {}
        self._owed: deque[int] = deque()
        self._open: dict[int, _Frame] = {}
        self._harq = False

    @property
    def done(self) -> bool:
        return not self._unconfirmed

    def take(self, count: int) -> Words:
        """Exactly `count` words, or none once `done`.

        Increments and repeats come first, then new words. Room that is left goes to what is still
        unconfirmed, so that the last words need not wait to be asked for.
        """
        taken: list[bytes] = []
        try:
            while len(taken) < count and not self.done:
                taken.append(self._choose())
            if self._status() != self._stamp:
                raise self._changed()
        except OSError as error:
            raise self._unreadable(error) from None
        return np.frombuffer(b"".join(taken), np.uint8).reshape(-1, WORD_BYTES)

    def sent(self, frame: int, words: Words) -> None:
        """Note that the words of one `take` went into this frame. Increments must fill it."""
        self._open[frame] = _Frame(words)

    def settle(
        self, frame: int, arrived: Iterable[int], wanted: Mapping[int, int] | None = None
    ) -> None:
        """Close all frames up to this one, given the numbers of the words that arrived.

        `wanted` is the `Receiver`'s at that moment. The frames in it get increments, and what the
        others lost is sent again.
        """
        self._harq = wanted is not None
        wanted = wanted or {}
        for number in map(int, arrived):
            if 0 <= number < self._next:
                self._unconfirmed -= self._confirmed.add(number)
                self._again.pop(number, None)
        for over in [sent for sent in self._open if sent <= frame and sent not in wanted]:
            words = self._open.pop(over).words
            numbers = numbers_of(words[~is_increment(words)]).tolist()
            self._again |= {number: None for number in numbers if number not in self._confirmed}
        self._owed = deque(held for held in self._owed if held in self._open)
        coming = Counter(self._owed)
        for still in self._open.values():
            coming.update(incremented_frames(still.words))
        for held, count in wanted.items():
            if held in self._open:
                self._owed += [held] * (min(count, len(self._open[held].words)) - coming[held])

    def close(self) -> None:
        self._file.close()

    def _choose(self) -> bytes:
        if self._owed:
            return self._increment(self._owed.popleft())
        if self._again:
            number = next(iter(self._again))
            del self._again[number]
            return self._word(number)
        if self._next < self.words:
            self._next += 1
            return self._word(self._next - 1)
        if self._harq:
            # A few increments save most frames, at a fraction of the room that their words take.
            for frame, still in self._open.items():
                if still.increments_made < len(still.words) // 5 and self._holds_new(still.words):
                    return self._increment(frame)
        number = self._confirmed.first_absent(self._next_spare)
        if number >= self.words:
            number = self._confirmed.first_absent(0)
        self._next_spare = number + 1
        return self._word(number)

    def _holds_new(self, words: Words) -> bool:
        numbers = numbers_of(words[~is_increment(words)]).tolist()
        return any(number not in self._confirmed for number in numbers)

    def _increment(self, frame: int) -> bytes:
        sent = self._open[frame]
        sent.increments_made += 1
        return increments(frame, sent.words, [sent.increments_made]).tobytes()

    def _word(self, number: int) -> bytes:
        if number < LABEL_WORDS:
            piece = self._label[number * PIECE_BYTES :][:PIECE_BYTES]
        else:
            piece = os.pread(self._file.fileno(), PIECE_BYTES, (number - LABEL_WORDS) * PIECE_BYTES)
        return number.to_bytes(NUMBER_BYTES, "big") + piece.ljust(PIECE_BYTES, b"\0")

    def _status(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _changed(self) -> BadInput:
        return BadInput(f"{self.path}: it changed while it was being sent; send a copy of it")

    def _unreadable(self, error: OSError) -> BadInput:
        return BadInput(f"{self.path}: cannot be read: {error.strerror or error}")
