"""A receiver's stream on its way to becoming captures. It never lies in memory whole."""

import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil._formats.atomic import atomic_file, unwritable
from hil._records.packing import PIECE_SAMPLES
from hil._types import Counts


class Spool:
    """Blocks in a nameless file in `folder`, interleaved as a recording has them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.channels = self.samples = 0
        try:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        except OSError as error:
            raise unwritable(folder, error) from None

    def add(self, counts: Counts) -> None:
        try:
            self._file.write(interleaved(counts).data)
        except OSError as error:
            raise unwritable(self._folder, error) from None
        self.channels, self.samples = len(counts), self.samples + counts.shape[1]

    def copy(self, start: int, stop: int, path: str) -> str:
        """Write a span of the samples to a file. Returns its SHA-512."""
        digest = hashlib.sha512()
        with atomic_file(path) as file:
            for piece in self.pieces(start, stop):
                digest.update(piece)
                file.write(piece)
        return digest.hexdigest()

    def pieces(self, start: int, stop: int) -> Iterator[bytes]:
        """A span of the samples, a little at a time."""
        self._file.seek(4 * self.channels * start)
        for first in range(start, stop, PIECE_SAMPLES):
            yield self._file.read(4 * self.channels * min(PIECE_SAMPLES, stop - first))

    def close(self) -> None:
        self._file.close()


def interleaved(counts: Counts) -> np.typing.NDArray[np.int32]:
    """(samples, channels). Moving each I, Q pair as one word is several times faster."""
    words = np.empty((counts.shape[1], len(counts)), "<i4")
    for channel, row in enumerate(np.ascontiguousarray(counts, "<i2").view("<i4")):
        words[:, channel] = row[:, 0]
    return words
