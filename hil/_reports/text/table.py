"""A result on the terminal. It is plain text, so that it reads the same in a pipe or a log."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from typing import TextIO

from hil._errors import printable
from hil._reports.text import wording
from hil._reports.text.columns import columns, key
from hil._reports.text.layout import Group, table_lines, width_of
from hil._results import Result

WIDTH = 80
AT_MOST = "<="


def print_result(result: Result, limit_db: float, file: TextIO | None = None) -> None:
    """The table, the channels and clocks, and the warnings. By default on standard output."""
    file = file or sys.stdout
    print_lines(_result_lines(result, limit_db, line_width(file)), file)


def line_width(file: TextIO) -> int:
    return max(WIDTH, shutil.get_terminal_size().columns) if file.isatty() else WIDTH


def print_lines(lines: Iterable[str], file: TextIO) -> None:
    """Text that may be a user's, with escapes for control codes and what `file` cannot encode."""
    encoding = file.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=file)
    file.flush()


def _result_lines(result: Result, limit_db: float, width: int) -> Iterator[str]:
    last = f", last of {result.cycles} cycles" if result.cycles > 1 else ""
    yield f"{wording.scheme_name(result.scheme)}, seed {result.seed}{last}."
    yield from wrapped([wording.origin(result.backend, result.emulated)], width)
    if result.methods:
        yield ""
        yield from _tables(result, limit_db, width)
    yield from wrapped([*key(result, limit_db, AT_MOST), *wording.facts(result)], width)
    yield from wrapped((f"Warning: {warning}" for warning in result.warnings), width)


def wrapped(sentences: Iterable[str], width: int) -> Iterator[str]:
    for text in sentences:
        yield from textwrap.wrap(
            text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )


def _tables(result: Result, limit_db: float, width: int) -> Iterator[str]:
    """Targets that are too many for a table get lines of their own."""
    names, (*groups, targets) = list(result.methods), columns(result, limit_db, AT_MOST)
    labels = Group("", {"method": names})
    if width_of([labels, targets]) <= width:
        yield from table_lines(labels, [*groups, targets], width)
        return
    yield from table_lines(labels, groups, width)
    for k, name in enumerate(names):
        listed = targets.columns.items()
        yield from wrapped((f"Targets in {unit}, {name}: {row[k]}" for unit, row in listed), width)
    yield ""
