"""JSON documents with a format version."""

from pathlib import Path
from typing import TypeVar

import msgspec

from hil._formats.atomic import write_bytes
from hil._formats.files import check_version

S = TypeVar("S", bound=msgspec.Struct)


class _Version(msgspec.Struct):
    format: int


def decode_document(path: Path, content: bytes | str, kind: type[S], known: int) -> S:
    """The document in a file's `content`, unless its format is later than `known`."""
    check_version(path, msgspec.json.decode(content, type=_Version).format, known)
    return msgspec.json.decode(content, type=kind)


def write_document(path: Path, document: msgspec.Struct) -> None:
    write_bytes(path, msgspec.json.format(msgspec.json.encode(document)) + b"\n")
