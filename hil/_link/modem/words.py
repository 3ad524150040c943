"""A frame's words as one message of the code: their count, the words, padding, and a CRC-32."""

import zlib

import numpy as np
from numpy.typing import NDArray

from hil._link.modem.ldpc import COLUMNS
from hil._link.modem.qam import Bits

Words = NDArray[np.uint8]
"""(count, WORD_BYTES)"""

WORD_BYTES = 128
FRAMING_BITS = 64


def no_words() -> Words:
    return np.zeros((0, WORD_BYTES), np.uint8)


def lift_for(room: int) -> int:
    """The size of the code whose message holds `room` words."""
    return (8 * WORD_BYTES * room + FRAMING_BITS) // COLUMNS


def pack(frame: int, room: int, words: Words) -> Bits:
    body = len(words).to_bytes(4, "big") + words.tobytes().ljust(room * WORD_BYTES, b"\0")
    return np.unpackbits(np.frombuffer(body + _crc(frame, body), np.uint8))


def unpack(frame: int, message: Bits) -> Words | None:
    """The words in a frame's message, or None if the CRC fails."""
    data = np.packbits(message)
    if _crc(frame, data[:-4].tobytes()) != data[-4:].tobytes():
        return None
    return data[4:-4].reshape(-1, WORD_BYTES)[: int.from_bytes(data[:4].tobytes(), "big")]


def _crc(frame: int, body: bytes) -> bytes:
    return zlib.crc32(frame.to_bytes(8, "big") + body).to_bytes(4, "big")
