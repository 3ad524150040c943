"""A result on the terminal. It is plain text, so that it reads the same in a pipe or a log."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from hil._errors import printable
from hil._reports.text import wording
from hil._reports.text.columns import Group, columns, key
from hil._results import Result

WIDTH = 80
_AT_MOST = "<="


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
        yield from _tables(result, width)
    for sentence in [*key(result, _AT_MOST), *wording.facts(result)]:
        yield from _wrapped(sentence, width)
    for warning in result.warnings:
        yield from _wrapped(f"Warning: {warning}", width)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _tables(result: Result, width: int) -> Iterator[str]:
    """As many as the width calls for. Targets too many for any get lines of their own."""
    names, found = list(result.methods), columns(result, _AT_MOST)
    method, targets = Group("", {"method": names}), found.targets

    def fits(groups: Sequence[Group], gap: int = 1) -> bool:
        return max(map(len, _lines([method, *groups], gap))) <= width

    tables: list[list[Group]] = []
    for groups, gap in ((found.main, 1), (found.further, 2)):
        for k, group in enumerate(groups):
            if k and fits([*tables[-1], group], gap):
                tables[-1].append(group)
            else:
                tables.append([group])
    tables.append([])
    home = next((t for t in (tables[-2], tables[0], tables[-1]) if fits([*t, targets], 2)), None)
    if home is not None:
        home.append(targets)
    for table in filter(None, tables):
        yield from _lines([method, *table], next((n for n in (3, 2) if fits(table, n)), 1))
        yield ""
    if home is None:
        for k, name in enumerate(names):
            for unit, cells in targets.columns.items():
                yield from _wrapped(f"Targets in {unit}, {name}: {cells[k]}", width)
        yield ""


def _lines(groups: Sequence[Group], gap: int) -> list[str]:
    space = " " * gap
    blocks: list[list[str]] = []
    for group in groups:
        align = str.rjust if group.title else str.ljust
        texts = [[name, *cells] for name, cells in group.columns.items()]
        padded = [[align(text, max(map(len, each))) for text in each] for each in texts]
        body = [space.join(row) for row in zip(*padded, strict=True)]
        size = max(len(group.title), len(body[0]))
        title = f" {group.title} ".center(size, "-") if len(texts) > 1 else group.title
        blocks.append([text.rjust(max(size, len(title))) for text in (title, *body)])
    return [(" " * max(gap, 2)).join(row).rstrip() for row in zip(*blocks, strict=True)]
