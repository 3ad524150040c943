"""The receiving end of a file. It knows nothing but the words that it is given."""

import contextlib
import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Callable
from functools import partial
from io import FileIO
from pathlib import Path

from hil._errors import NodeFailure
from hil._formats.atomic import unwritable
from hil._link.modem import Words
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


class Inbox:
    """Gathers words in a hidden file, which gets its name only once its checksum is right.

    With no folder, it verifies the file and keeps nothing. Always end with `abandon`, which does
    nothing to a file that has arrived. All work on the disk goes through `later`, in order.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None,
        later: Callable[[Callable[[], None]], object] = lambda job: job(),
    ) -> None:
        self._later = later
        self.done = self._verified = False
        """Whether the whole file has arrived."""
        self.path: Path | None = None
        """Where it then is."""
        self._pieces = bytearray(LABEL_WORDS * PIECE_BYTES)
        self._label: Label | None = None
        self._have = WordSet()
        self._count = 0
        self._end = words_for(MAX_FILE_BYTES)
        self._partial: Path | None = None
        self._made: list[Path] = []
        self._place = Path(tempfile.gettempdir() if folder is None else folder)
        self._file: FileIO
        try:
            if folder is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            else:
                self._made = [up for up in (self._place, *self._place.parents) if not up.exists()]
                self._place.mkdir(parents=True, exist_ok=True)
                self._partial = self._place / f".{secrets.token_hex(6)}.partial"
                self._file = FileIO(self._partial, "x+")
        except OSError as error:
            self._remove()
            raise unwritable(self._place, error) from None

    @property
    def name(self) -> str | None:
        """The file's name. Like `size`, it is None until the first words have arrived."""
        return _safe_name(self._label.name) if self._label else None

    @property
    def size(self) -> int | None:
        return self._label.size if self._label else None

    @property
    def received_bytes(self) -> int:
        """The bytes of the file itself that have arrived, each counted once."""
        pieces = self._count - self._have.count_below(LABEL_WORDS)
        if self._label and self._end - 1 in self._have:
            return pieces * PIECE_BYTES - -self._label.size % PIECE_BYTES
        return pieces * PIECE_BYTES

    def put(self, words: Words) -> list[int]:
        """Take words in any order, any number of times. Returns their numbers, for `settle`.

        If the checksum is wrong it raises `NodeFailure`. Any failure leaves nothing behind.
        """
        numbers: list[int] = numbers_of(words).tolist()
        if self.done or self._file.closed:
            return numbers if self.done else []
        pieces = {}
        try:
            for number, word in zip(numbers, words, strict=True):
                if number < self._end and self._have.add(number):
                    self._count += 1
                    pieces[number] = word[NUMBER_BYTES:].tobytes()
                    if number < LABEL_WORDS:
                        self._read_label(number, pieces.pop(number))
        except BaseException:
            self.abandon()
            raise
        self.done = self._label is not None and self._count == self._end
        self._later(partial(self._store, pieces, self._label if self.done else None))
        return numbers

    def abandon(self) -> None:
        """Remove the unfinished file, and the folders that were made for it."""
        self._file.close()
        if not self._verified:
            self.done = False
            self._remove()

    def _store(self, pieces: dict[int, bytes], whole: Label | None) -> None:
        try:
            for number, piece in pieces.items():
                self._file.seek((number - LABEL_WORDS) * PIECE_BYTES)
                while piece:
                    piece = piece[self._file.write(piece) :]
            if whole:
                self._finish(whole)
        except BaseException as error:
            self.abandon()
            if isinstance(error, OSError):
                raise unwritable(self._place, error) from None
            raise

    def _read_label(self, number: int, piece: bytes) -> None:
        self._pieces[number * PIECE_BYTES : (number + 1) * PIECE_BYTES] = piece
        if self._have.count_below(LABEL_WORDS) == LABEL_WORDS:
            self._label = Label.unpack(self._pieces)
            self._end = words_for(self._label.size)
            self._count = self._have.count_below(self._end)

    def _finish(self, label: Label) -> None:
        self._file.truncate(label.size)
        self._file.seek(0)
        if hashlib.file_digest(self._file, "sha256").digest() != label.sha256:
            raise NodeFailure(
                f"{self.name}: all {label.size:,} bytes arrived, but their SHA-256 is not the "
                "one that was sent, so the file was not kept; send it again"
            )
        if self._partial:
            os.fsync(self._file.fileno())
            # Not atomic_path, which would follow a link of this name out of the folder.
            self.path = self._partial.replace(self._place / _safe_name(label.name))
        self._verified = True
        self._file.close()

    def _remove(self) -> None:
        with contextlib.suppress(OSError):
            if self._partial:
                self._partial.unlink()
        for folder in self._made:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _safe_name(sent: bytes) -> str:
    """The last part of a path, with _ for each character that is unprintable or not UTF-8."""
    last = re.split(r"[/\\]", sent.decode(errors="surrogateescape"))[-1]
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\udc80-\udcff]", "_", last)
    return os.fsdecode(name.encode()) if name.strip(". ") else "file"
