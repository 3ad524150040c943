"""Groups of columns, dealt into as many tables as a width calls for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hil._reports.text.wording import ABSENT

_GAPS = (3, 2, 1)


@dataclass(frozen=True)
class Group:
    """Columns under one title, each with a name and a cell for each row. Labels have no title."""

    title: str
    columns: Mapping[str, Sequence[str]]

    @classmethod
    def filled(cls, title: str, columns: Mapping[str, Sequence[str]]) -> "Group":
        """A group without the columns in which no row has a figure."""
        return cls(title, {name: cells for name, cells in columns.items() if {*cells} - {ABSENT}})


def width_of(groups: Sequence[Group], gap: int = 2) -> int:
    return max(map(len, _lines(groups, gap)))


def tables(labels: Group, groups: Iterable[Group], width: int) -> list[list[Group]]:
    """The groups in their order, in tables that each begin with the `labels`."""
    dealt: list[list[Group]] = []
    for group in (each for each in groups if each.columns):
        if not dealt or width_of([*dealt[-1], group]) > width:
            dealt.append([labels])
        dealt[-1].append(group)
    return dealt


def table_lines(labels: Group, groups: Iterable[Group], width: int) -> Iterator[str]:
    """Those tables as plain text, with an empty line after each."""
    for table in tables(labels, groups, width):
        yield from _lines(table, next((gap for gap in _GAPS if width_of(table, gap) <= width), 1))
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
        ruled = group.title and len(texts) > 1
        title = f" {group.title} ".center(size, "-") if ruled else group.title
        blocks.append([text.rjust(max(size, len(title))) for text in (title, *body)])
    return [(" " * max(gap, 2)).join(row).rstrip() for row in zip(*blocks, strict=True)]
