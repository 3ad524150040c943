"""The files of a tar or zip archive, read in memory and never unpacked to disk."""

import io
import posixpath
import tarfile
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hil._errors import BadInput
from hil._formats.atomic import atomic_file
from hil._formats.files import check_size, open_input

_MAX_MEMBERS = 10_000
_UTF8_NAMES = 0x800

Members = dict[str, Callable[[], bytes]]
"""For each file's name, a function that reads it."""


def plain_name(name: str) -> str:
    """One spelling for the names that Windows, macOS and Linux give to a file."""
    return posixpath.normpath(unicodedata.normalize("NFC", name).replace("\\", "/")).lstrip("/")


@contextmanager
def open_archive(path: Path, max_bytes: int) -> Iterator[Members]:
    """The content decides the kind. The `._` files that macOS adds are left out."""
    with open_input(path, max_bytes, "an archive") as file:
        try:
            zipped = file.read(2) == b"PK"
            file.seek(0)
            with zipfile.ZipFile(file) if zipped else tarfile.open(fileobj=file) as archive:
                members: Members = {}
                total = 0
                for count, (name, size, read) in enumerate(_listing(archive)):
                    total += max(size, 0)
                    check_size(path, total, max_bytes, "an archive, once unpacked,")
                    if count >= _MAX_MEMBERS:
                        raise BadInput(f"{path}: too large: more than {_MAX_MEMBERS:,} files")
                    if read and not posixpath.basename(plain_name(name)).startswith("._"):
                        members[plain_name(name)] = read
                yield members
        except BadInput:
            raise
        except Exception as error:  # Each decompressor has errors of its own.
            cause = str(error).partition("\n")[0].rstrip(":")[:200]
            raise BadInput(
                f"{path}: not a readable SigMF archive ({cause}). It must be a whole zip or tar "
                "file, plain or compressed with gzip, bzip2 or xz; unpack any other first"
            ) from None


def write_archive(path: Path, files: Mapping[str, bytes]) -> None:
    """A zip, or a POSIX tar that is compressed as the suffix says."""
    suffix = path.suffix.lower()
    with atomic_file(path) as file:
        if suffix == ".zip":
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped:
                for name, data in files.items():
                    zipped.writestr(name, data)
            return
        mode = {".gz": "w:gz", ".xz": "w:xz"}.get(suffix, "w")
        with tarfile.open(path.name, mode, file) as archive:  # type: ignore[call-overload]
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))


def _listing(
    archive: zipfile.ZipFile | tarfile.TarFile,
) -> Iterator[tuple[str, int, Callable[[], bytes] | None]]:
    if isinstance(archive, zipfile.ZipFile):
        for entry in archive.infolist():
            read = None if entry.is_dir() else partial(_from_zip, archive, entry)
            yield _zip_name(entry), entry.file_size, read
    else:
        for member in archive:
            read = None if member.isdir() else partial(_from_tar, archive, member)
            yield member.name, member.size, read


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """macOS and Info-ZIP write UTF-8 without saying so."""
    try:
        marked = entry.flag_bits & _UTF8_NAMES
        return entry.filename if marked else entry.filename.encode("cp437").decode()
    except UnicodeError:
        return entry.filename


def _from_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as stream:
        return stream.read(entry.file_size)


def _from_tar(archive: tarfile.TarFile, member: tarfile.TarInfo) -> bytes:
    stream = archive.extractfile(member)
    if stream is None:
        raise ValueError(f"{member.name} is not a regular file")
    return stream.read()
