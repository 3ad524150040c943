"""A receiver's stream on its way to becoming captures. It never lies in memory whole."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np

from hil._formats.atomic import atomic_file, unwritable
from hil._types import Counts

_PIECE_BYTES = 2**20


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
        digest, left = hashlib.sha512(), 4 * self.channels * (stop - start)
        with atomic_file(path) as file:
            self._file.seek(4 * self.channels * start)
            while piece := self._file.read(min(left, _PIECE_BYTES)):
                digest.update(piece)
                left -= file.write(piece)
        return digest.hexdigest()

    def close(self) -> None:
        self._file.close()


def interleaved(counts: Counts) -> np.typing.NDArray[np.int32]:
    """(samples, channels). Moving each I, Q pair as one word is several times faster."""
    words = np.empty((counts.shape[1], len(counts)), "<i4")
    for channel, row in enumerate(np.ascontiguousarray(counts, "<i2").view("<i4")):
        words[:, channel] = row[:, 0]
    return words
