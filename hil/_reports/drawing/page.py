"""HTML pages that stand alone: no script, no outside resource, and all text escaped."""

import base64
import struct
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from hil._formats.atomic import write_text
from hil._reports.text.layout import Group, tables

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_SHOWN = 0.65
"""Of a figure's own. At 200 dpi this makes its text as large as the page's."""
_LETTERS = 120
"""Of a table that fits the page."""
_STYLE = """
:root { color-scheme: light }
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 960px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .4rem }
h2 { font-size: 1.15rem; margin-top: 2rem; padding-bottom: .2rem; border-bottom: 1px solid #ddd }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .45rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
thead th { font-weight: normal; color: #555; vertical-align: bottom; line-height: 1.25;
           border-bottom: 1px solid #1a1a1a }
.groups ~ tr th:not(.text) { padding-left: 1.1rem }
.groups th { color: inherit; font-weight: 600; text-align: center; border: 0;
             padding: 0 .45rem 0 1.2rem }
.groups div:not(:empty) { border-bottom: 1px solid #bbb; padding-bottom: .2rem }
td { white-space: nowrap; vertical-align: top }
.text { text-align: left; white-space: normal }
td.text:first-child { white-space: nowrap }
figure { margin: 1.2rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption, .note { font-size: .87rem; color: #555 }
.notice, .warnings { padding: .6rem 1rem; border-left: 4px solid #0072b2; background: #eef6fb }
.warnings { padding-left: 2rem; border-color: #d55e00; background: #fdf3ea }
pre { font-size: .82rem; padding: .8rem 1rem; background: #f6f6f6; white-space: pre-wrap }
summary { cursor: pointer }
"""


class Page:
    """An HTML page under construction. Each method adds one block, below the last."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks = [_tag("h1", title)]

    def heading(self, text: str) -> None:
        self._blocks.append(_tag("h2", text))

    def paragraph(self, text: str) -> None:
        self._blocks.append(_tag("p", text))

    def note(self, text: str) -> None:
        """Small print, such as the key to a table."""
        self._blocks.append(_tag("p", text, "note"))

    def notice(self, text: str) -> None:
        """What no reader may miss."""
        self._blocks.append(_tag("p", text, "notice"))

    def warnings(self, texts: Iterable[str]) -> None:
        """A section of warnings, or nothing if there is none."""
        items = "".join(_tag("li", text) for text in texts)
        if items:
            self.heading("Warnings")
            self._blocks.append(f'<ul class="warnings">{items}</ul>')

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        text_columns: int = 1,
        groups: Sequence[tuple[str, int]] = (),
    ) -> None:
        """Add a table. The first `text_columns` hold words and may wrap, the rest numbers.

        `groups` are titles above the header, each with the number of columns that it spans.
        """

        def row(name: str, cells: Sequence[object]) -> str:
            kinds = ("text" if k < text_columns else "" for k in range(len(cells)))
            return f"<tr>{''.join(map(_tag, [name] * len(cells), cells, kinds))}</tr>"

        titles = "".join(f'<th colspan="{n}">{_tag("div", title)}</th>' for title, n in groups)
        above = f'<tr class="groups">{titles}</tr>' if groups else ""
        head = f"<thead>{above}{row('th', header)}</thead>" if header else ""
        body = "\n".join(row("td", cells) for cells in rows)
        self._blocks.append(f'<div class="wide"><table>{head}<tbody>{body}</tbody></table></div>')

    def grouped_tables(self, labels: Group, groups: Iterable[Group]) -> None:
        """As many tables as the page's width calls for, each beginning with the `labels`."""
        for table in tables(labels, groups, _LETTERS):
            self.table(
                [name for group in table for name in group.columns],
                zip(*(cells for group in table for cells in group.columns.values()), strict=True),
                len(labels.columns),
                [(group.title, len(group.columns)) for group in table],
            )

    def figure(self, png: bytes, caption: str) -> None:
        """A PNG file's content, as `style.save` returns it."""
        width, height = (round(n * _PIXELS_SHOWN) for n in struct.unpack(">II", png[16:24]))
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        name = escape(caption.split(". ")[0])
        image = f'<img alt="{name}" width="{width}" height="{height}" src="{source}">'
        self._blocks.append(f"<figure>{image}{_tag('figcaption', caption)}</figure>")

    def settings(self, text: str, summary: str = "Every setting") -> None:
        """Text to be copied as it is, such as a scenario's TOML, folded away under `summary`."""
        self._blocks.append(f"<details>{_tag('summary', summary)}{_tag('pre', text)}</details>")

    def html(self) -> str:
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _tag("title", self._title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            *self._blocks,
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def write(self, path: Path) -> None:
        write_text(path, self.html())


def _tag(name: str, content: object, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(str(content))}</{name}>"
