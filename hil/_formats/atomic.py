"""Writes that leave either the whole new file or the old one, whatever happens meanwhile."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hil._errors import BadInput


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A hidden file beside `path` to write to. It becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    if os.path.exists(target) and not os.path.isfile(target):
        raise BadInput(f"{path}: cannot be written: it exists and is not a regular file")
    try:
        yield partial
        with open(partial, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """The same as `atomic_path`, as an open binary file."""
    with atomic_path(path) as partial, open(partial, "xb") as file:
        yield file


def write_bytes(path: str | os.PathLike[str], data: bytes | memoryview) -> None:
    with atomic_file(path) as file:
        file.write(data)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` as UTF-8, with the line endings that it has."""
    write_bytes(path, text.encode(errors="replace"))


def unwritable(path: str | os.PathLike[str], error: OSError) -> BadInput:
    return BadInput(f"{path}: cannot be written: {error.strerror or error}")


def check_destination(path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written afterwards."""
    folder = Path(os.path.realpath(path)).parent
    if os.path.exists(path) and not os.path.isfile(path):
        raise BadInput(f"{path}: cannot be written: it exists and is not a regular file")
    if not os.path.isdir(folder):
        raise BadInput(f"{path}: cannot be written: there is no folder {folder}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BadInput(f"{path}: cannot be written: no permission to write in {folder}")
