"""A TOML file as editors save it: any common encoding and line ending, and where its keys are."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil._errors import BadInput
from hil._formats.files import open_input

MAX_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]#]+)\]")
_ASSIGNMENT = re.compile(r"""\s*([\w"'-][\w"'. -]{0,200})=(.*)""")
_QUOTED_PATH = re.compile(
    r'\b((?:base|file|keys|calibration)[ \t]*=[ \t]*)"([^"\n]*)"(?=[ \t]*(?:[#,}]|$))', re.MULTILINE
)
_MEANT_ESCAPE = re.compile(r"\\(?:\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")
_ODD_SPACES = dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], " ") | {0xFEFF: "", 0x200B: ""}


@dataclass(frozen=True)
class Document:
    """A parsed scenario file, with each dotted key's line. A `legacy` one was read as Latin-1."""

    table: dict[str, Any]
    lines: dict[str, int]
    legacy: bool


def read_document(path: Path) -> Document:
    with open_input(path, MAX_BYTES, "a scenario") as file:
        text, legacy = _decode(file.read(), path)
    text = re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a")
    text = "\n".join(_plain_spaces(line) for line in text.split("\n"))
    text = _QUOTED_PATH.sub(_keep_backslashes, text)
    try:
        return Document(tomllib.loads(text), _key_lines(text), legacy)
    except (ValueError, RecursionError) as error:
        raise BadInput(_syntax_message(path, text, error)) from None


def _decode(data: bytes, path: Path) -> tuple[str, bool]:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text, legacy = data.decode(encoding or "utf-8-sig"), False
    except UnicodeDecodeError:
        if encoding:
            raise BadInput(f"{path}: not valid {encoding.upper()} text; save it as UTF-8") from None
        text, legacy = data.removeprefix(codecs.BOM_UTF8).decode("latin-1"), True
    if "\0" in text:
        raise BadInput(f"{path}: this is not a text file. A scenario is TOML, as `hil init` prints")
    return text, legacy


def _plain_spaces(line: str) -> str:
    """Outside quotes, the spaces that come with text copied from a web page are just spaces."""
    if line.isascii():
        return line
    parts = re.split(r"""("[^"]*"|'[^']*')""", line)
    parts[::2] = [part.translate(_ODD_SPACES) for part in parts[::2]]
    return "".join(parts)


def _keep_backslashes(match: re.Match[str]) -> str:
    """A string with its backslashes escaped: in a Windows path nobody means a line break."""
    if "\\" not in _MEANT_ESCAPE.sub("", match[2]):
        return match[0]
    return match[1] + '"' + match[2].replace("\\", "\\\\") + '"'


def _key_lines(text: str) -> dict[str, int]:
    lines: dict[str, int] = {}
    rows: dict[str, int] = {}
    prefix = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            name = _dotted(header[2])
            lines.setdefault(name, number)
            if header[1] == "[[":
                rows[name] = rows.get(name, -1) + 1
                name = f"{name}.{rows[name]}"
                lines[name] = number
            prefix = name + "."
        elif assignment := _ASSIGNMENT.match(line):
            lines.setdefault(prefix + _dotted(assignment[1]), number)
    return lines


def _dotted(key: str) -> str:
    return ".".join(part.strip(" \t\"'") for part in key.split("."))


def _syntax_message(path: Path, text: str, error: Exception) -> str:
    if isinstance(error, RecursionError):
        return f"{path}: not valid TOML: its lists or tables are nested too deeply"
    cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    at = re.match(r"line (\d+)", place)
    if not place:
        return f"{path}: not valid TOML: {cause}"
    number = min(int(at[1]), len(lines)) if at else len(lines)
    line = lines[number - 1].strip()
    cause = cause[0].lower() + cause[1:]
    return f"{path}, line {number}: not valid TOML in {line[:80]!r}: {_advice(line, cause)}"


def _advice(line: str, cause: str) -> str:
    assignment = _ASSIGNMENT.match(line)
    value = assignment[2].partition("#")[0].strip() if assignment else ""
    if re.search("[\u2018\u2019\u201c-\u201e\x91-\x94]", line.partition("#")[0]):
        return 'use straight quotes ("), not typographic ones'
    if "overwrite" in cause or "twice" in cause:
        return "this is given twice"
    if re.fullmatch(r"[+-]?\d+,\d+", value):
        return "write the number with a decimal point and no thousands separator"
    if value.lower() in ("true", "false"):
        return f"write {value.lower()} in lower case"
    if value and value[0] not in "\"'[{":
        return f'put text, or a number with a unit, in quotes: "{value[:60]}"'
    if not assignment and not line.startswith("["):
        return "write KEY = VALUE, or start a comment with #"
    return cause
