"""Samples that nearly repeat, packed without loss to about a quarter.

Each is stored as its change from one period before, and those small numbers are Huffman-coded.
"""

import zlib
from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._types import Counts, Index

PIECE_SAMPLES = 2**16


class Packed(Struct):
    """The pieces of a stream, each packed by itself, and where each `ends` in `data`."""

    data: NDArray[np.uint8]
    ends: Index
    channels: int
    period: int


def pack(pieces: Iterable[bytes], channels: int, period: int) -> Packed:
    """Pack pieces of up to `PIECE_SAMPLES`, interleaved as a recording has them."""
    parts, lag = [], 2 * channels * period
    for piece in pieces:
        rails = np.frombuffer(piece, "<i2")
        changes = rails + np.int16(128)  # Most then fit the lower byte.
        changes[lag:] -= rails[:-lag]
        coder = zlib.compressobj(1, strategy=zlib.Z_RLE)
        planes = np.ascontiguousarray(changes.astype("<i2").view(np.uint8).reshape(-1, 2).T)
        parts.append(coder.compress(planes.data) + coder.flush())
    data = np.frombuffer(b"".join(parts), np.uint8)
    return Packed(data, np.cumsum([len(part) for part in parts]), channels, period)


def unpack(packed: Packed, name: str) -> Counts:
    """The samples again. `name` is the file to blame if they are damaged."""
    try:
        pieces = [_piece(part, packed) for part in np.split(packed.data, packed.ends[:-1])]
        return np.concatenate(pieces).swapaxes(0, 1)
    except (zlib.error, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        raise BadInput(f"the run's {name} is damaged: {error}") from None


def _piece(data: NDArray[np.uint8], packed: Packed) -> Counts:
    decoder, lag = zlib.decompressobj(), 2 * packed.channels * packed.period
    planes = decoder.decompress(data.tobytes(), 4 * packed.channels * PIECE_SAMPLES + 1)
    if not decoder.eof:
        raise ValueError("a piece has no end")
    pairs = np.ascontiguousarray(np.frombuffer(planes, np.uint8).reshape(2, -1).T)
    changes = pairs.view("<i2")[:, 0] - np.int16(128)
    rails = np.pad(changes, (0, -len(changes) % lag)).reshape(-1, lag).cumsum(0, np.int16)
    return rails.ravel()[: len(changes)].reshape(-1, packed.channels, 2)
