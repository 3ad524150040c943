"""A result on the terminal. It is plain text, so that it reads the same in a pipe or a log."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

from hil._errors import printable
from hil._reports import wording
from hil._results import Result

WIDTH = 80
_AT_MOST = "<="


@dataclass(frozen=True)
class _Column:
    """`group` is written above it and its neighbours in the same group."""

    group: str
    name: str
    cells: Sequence[str]

    @property
    def width(self) -> int:
        return max(map(len, [self.name, *self.cells]))


def print_result(result: Result, file: TextIO | None = None) -> None:
    """The table, the channels and clocks, and the warnings. By default on standard output."""
    file = file or sys.stdout
    width = max(WIDTH, shutil.get_terminal_size().columns) if file.isatty() else WIDTH
    print_lines(result_lines(result, width), file)


def print_lines(lines: Iterable[str], file: TextIO) -> None:
    """Text that may be a user's, with escapes for control codes and what `file` cannot encode."""
    encoding = file.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=file)
    file.flush()


def result_lines(result: Result, width: int = WIDTH) -> Iterator[str]:
    last = f", last of {result.cycles} cycles" if result.cycles > 1 else ""
    yield f"{wording.scheme_name(result.scheme)}, seed {result.seed}{last}."
    yield from _wrapped(wording.origin(result.backend), width)
    if result.methods:
        yield ""
        yield from _table(result, width)
        yield ""
    if wording.has_baseline(result):
        yield "dB is the measured EIP against selfish's. The rate is the measured one."
    if any(map(wording.at_floor, result.methods.values())):
        yield f"{_AT_MOST} marks an EIP at or below the floor, the least that could be measured."
    for fact in wording.facts(result):
        yield from _wrapped(fact, width)
    for warning in result.warnings:
        yield from _wrapped(f"Warning: {warning}", width)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _table(result: Result, width: int) -> Iterator[str]:
    """Angles that would not fit beside the rest get lines of their own."""
    names, rows = list(result.methods), result.methods.values()
    columns = [
        _Column("", "method", names),
        _Column("EIP", "predicted", [wording.number(wording.predicted_eip(row)) for row in rows]),
        _Column("EIP", "measured", [wording.measured_eip(row, _AT_MOST) for row in rows]),
        _Column("EIP", "floor", [wording.number(row.eip_floor) for row in rows]),
        _Column("EIP", "dB", [wording.against_selfish(result, name, _AT_MOST) for name in names]),
        _Column("rate", "bit/sym", [wording.fixed(row.rate_measured, 2) for row in rows]),
        _Column("recovery", "error", [wording.error(row.recovery_error) for row in rows]),
        _Column("recovery", "nuclear", [wording.error(r.recovery_error_nuclear) for r in rows]),
    ]
    columns = [column for column in columns if set(column.cells) != {wording.ABSENT}]
    angles = _Column("angles", "deg", [wording.angles(row.angles_deg) for row in rows])
    for gap in (3, 2, 1):
        lines = _lines([*columns, angles], gap)
        if max(map(len, lines)) <= width:
            yield from lines
            return
    roomy = _lines(columns, 2)
    yield from roomy if max(map(len, roomy)) <= width else _lines(columns, 1)
    yield ""
    for name, found in zip(names, angles.cells, strict=True):
        yield from _wrapped(f"Angles in degrees, {name}: {found}", width)


def _lines(columns: Sequence[_Column], gap: int) -> list[str]:
    space = " " * gap
    blocks: list[list[str]] = []
    for group in dict.fromkeys(column.group for column in columns):
        members = [column for column in columns if column.group == group]
        align = str.rjust if group else str.ljust
        padded = [[align(text, c.width) for text in (c.name, *c.cells)] for c in members]
        body = [space.join(row) for row in zip(*padded, strict=True)]
        size = max(len(group), len(body[0]))
        title = f" {group} ".center(size, "-") if len(members) > 1 else group
        blocks.append([text.rjust(size) for text in (title, *body)])
    return [space.join(row).rstrip() for row in zip(*blocks, strict=True)]
