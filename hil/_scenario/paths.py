"""Paths as a scenario names them, made absolute."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from hil._errors import BadInput

_CODE_PAGES = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("mac_roman", "cp850", "cp932", "gbk", "cp949", "cp950"),
)


def resolve(text: str, folder: Path, *, legacy: bool = False) -> str:
    """`text` from `folder`. It need not exist, unless only that can tell which code page is meant.

    With `legacy`, `text` holds the bytes of an unknown code page, read as Latin-1.
    """
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise BadInput(
            f"{text} is a place on a Windows machine; give the path on this one, "
            "or one relative to the scenario"
        )
    unsure = legacy and not text.isascii()
    meanings = _decodings(text) if unsure else [text]
    places = [_absolute(each, folder) for meaning in meanings for each in _spellings(meaning)]
    found = [place for place in places if os.path.exists(place)]
    if unsure and not found:
        raise BadInput(
            f"the file is not saved as UTF-8, and {text!r} names nothing that exists in any "
            "common code page; check the path, and save the scenario as UTF-8"
        )
    return (found or places)[0]


def _absolute(text: str, folder: Path) -> str:
    path = folder / (
        text if os.path.lexists(folder / text) else os.path.expanduser(os.path.expandvars(text))
    )
    return os.path.realpath(path) if ".." in path.parts else os.path.abspath(path)


def _decodings(text: str) -> Iterator[str]:
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            yield text.encode("latin-1").decode(page)


def _spellings(text: str) -> list[str]:
    """Windows separates with backslashes, and macOS stores an accent apart from its letter."""
    slashed = text.replace("\\", "/")
    composed = unicodedata.normalize("NFC", slashed)
    return [slashed, text, composed, unicodedata.normalize("NFD", slashed)]
