"""The file that the link carries in every trial of a sweep."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hil._errors import BadInput
from hil._formats.files import open_input

_MOST_BYTES = 2**26


@dataclass(frozen=True)
class Payload:
    """A file's path, in the file system's encoding, and what it held when the sweep began."""

    path: bytes
    content: bytes

    @classmethod
    def read(cls, path: Path) -> Self:
        with open_input(path, _MOST_BYTES, "a file to send in every trial") as file:
            return cls(os.fsencode(path.absolute()), file.read())

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """The file itself or, where this host lacks it or it has changed, a copy."""
        path, same = Path(os.fsdecode(self.path)), False
        with suppress(BadInput):
            same = self.read(path) == self
        if same:
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, path.name)).write_bytes(self.content)
            yield copy
