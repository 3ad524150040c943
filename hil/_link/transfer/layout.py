"""A file as numbered words: three bytes of number, then a piece of the label or of the file."""

import re
import struct
from dataclasses import dataclass

import numpy as np

from hil._errors import NodeFailure
from hil._link.modem import WORD_BYTES, Words
from hil._types import Index

VERSION = 1
MAX_FILE_BYTES = 2**30
"""Its words' numbers stay under 2**24 - 1, which marks an increment."""
NUMBER_BYTES = 3
PIECE_BYTES = WORD_BYTES - NUMBER_BYTES
LABEL_WORDS = 3
_LABEL = struct.Struct(">BQ32s256p")
_FULL = re.compile(rb"\xff+")


@dataclass(frozen=True)
class Label:
    """What the first words say of the file."""

    size: int
    sha256: bytes
    name: bytes

    def pack(self) -> bytes:
        packed = _LABEL.pack(VERSION, self.size, self.sha256, self.name)
        return packed.ljust(LABEL_WORDS * PIECE_BYTES, b"\0")

    @classmethod
    def unpack(cls, pieces: bytes | bytearray) -> "Label":
        version, size, sha256, name = _LABEL.unpack_from(pieces)
        if version != VERSION:
            raise NodeFailure(
                f"the file came in format {version}, and this version reads format {VERSION}; "
                "install the same radcom-hil on every host"
            )
        if size > MAX_FILE_BYTES:
            raise NodeFailure(f"the file's size came as {size:,} bytes, which is over the limit")
        return cls(size, sha256, name)


def words_for(size: int) -> int:
    return LABEL_WORDS + -(-size // PIECE_BYTES)


def numbers_of(words: Words) -> Index:
    return words[:, :NUMBER_BYTES] @ 256 ** np.arange(NUMBER_BYTES)[::-1]


class WordSet:
    """A set of word numbers, in a bit each."""

    def __init__(self) -> None:
        self._bits = bytearray()

    def __contains__(self, number: int) -> bool:
        return number >> 3 < len(self._bits) and bool(self._bits[number >> 3] >> (number & 7) & 1)

    def add(self, number: int) -> bool:
        """Whether it is new."""
        if number in self:
            return False
        self._bits.extend(bytes(max(0, (number >> 3) + 1 - len(self._bits))))
        self._bits[number >> 3] |= 1 << (number & 7)
        return True

    def count_below(self, end: int) -> int:
        whole = np.bitwise_count(np.frombuffer(self._bits[: end >> 3], np.uint8)).sum()
        return int(whole) + sum(number in self for number in range(end & ~7, end))

    def first_absent(self, start: int) -> int:
        """The lowest number from `start` on that is not in the set."""
        while start in self:
            start += 1
            if not start & 7 and (full := _FULL.match(self._bits, start >> 3)):
                start = 8 * full.end()
        return start
