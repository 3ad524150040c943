"""What every reader checks first: that the file is there, not too large and not too new."""

import os
import stat
from pathlib import Path
from typing import BinaryIO

from hil._errors import BadInput


def typed_path(path: str | bytes | os.PathLike[str]) -> Path:
    """A path with ~ and $NAME expanded, as by a shell. A file of that very name comes first."""
    text = os.fsdecode(path)
    return Path(text if os.path.lexists(text) else os.path.expanduser(os.path.expandvars(text)))


def open_input(path: Path, max_bytes: int, what: str) -> BinaryIO:
    """Open a regular file of at most `max_bytes`. `what` is, say, "a scenario"."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise BadInput(f"{path}: this is {kind}; {what} must be a regular file")
        check_size(path, status.st_size, max_bytes, what)
        return open(path, "rb")
    except FileNotFoundError:
        raise BadInput(f"{path}: no such file") from None
    except UnicodeError:
        raise BadInput(f"{path}: this name needs a UTF-8 locale; set LANG=C.UTF-8") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None


def check_size(path: Path, size: int, max_bytes: int, what: str) -> None:
    if size > max_bytes:
        raise BadInput(
            f"{path}: too large: it holds at least {size / 2**20:,.1f} MiB, "
            f"and the limit for {what} is {max_bytes // 2**20:,} MiB"
        )


def check_version(path: Path, found: object, known: int) -> None:
    """Refuse a format that a later version wrote."""
    if isinstance(found, int | float) and found > known:
        raise BadInput(
            f"{path}: format {found} is newer than format {known}, which this version reads; "
            "upgrade radcom-hil"
        )
