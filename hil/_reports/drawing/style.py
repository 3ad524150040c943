"""How every figure looks: one colour and marker for each method, and one way to save.

Figures are plain `Figure` objects, so they need neither pyplot nor a screen. Matplotlib reads its
settings as each artist is made: build a figure inside `with paper():`, or in a function decorated
with `@paper()`.
"""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil._formats.atomic import write_bytes
from hil._reports.drawing.fonts import font_for

COLUMN_IN, PAGE_IN = 3.5, 7.0
"""The widths of one column and of a whole page in a two-column journal."""
DPI = 200
GUIDE = "#666666"
"""The colour of what is no method: truth, limits and floors."""


@dataclass(frozen=True)
class Look:
    """How a method is drawn."""

    color: str
    marker: str


# Okabe and Ito's palette, with a grey for the baseline.
METHODS = {
    "link-off": Look("#BBBBBB", "H"),
    "selfish": Look("#000000", "o"),
    "noncooperative": Look("#E69F00", "s"),
    "partial": Look("#CC79A7", "p"),
    "cooperative": Look("#0072B2", "^"),
    "joint": Look("#009E73", "D"),
    "joint-swap": Look("#D55E00", "X"),
    "space-time": Look("#56B4E9", "v"),
    # The palette's last colour, yellow, is too faint for a line.
    "time-division": Look("#8C6D31", "8"),
}
# For the user's designs: colours of Tol's muted palette that are far from those above.
_OWN_COLORS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499")
_OWN_MARKERS = ("h", "P", "*", "<", ">", "d")

_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    # Journals refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
}


def look(method: str, own: Sequence[str] = ()) -> Look:
    """A method's look. A user's design gets one by its place in `own`, or else by its name."""
    if method in METHODS and method not in own:
        return METHODS[method]
    k = own.index(method) if method in own else zlib.crc32(method.encode())
    return Look(_OWN_COLORS[k % len(_OWN_COLORS)], _OWN_MARKERS[k % len(_OWN_MARKERS)])


def line(method: str, own: Sequence[str] = ()) -> dict[str, Any]:
    """Keywords for `Axes.plot` that draw and label a method's curve."""
    found = look(method, own)
    # A legend leaves out a label that starts with an underscore.
    label = "\N{ZERO WIDTH SPACE}" * method.startswith("_") + method
    return {"color": found.color, "marker": found.marker, "label": label}


def literal(text: str) -> str:
    """Users' text for a label, where a pair of dollar signs would start a formula."""
    return text.replace("$", r"\$")


@contextmanager
def paper() -> Iterator[None]:
    """These settings in place of the user's, which are back afterwards."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    settings: Any = defaults | _SETTINGS
    with matplotlib.rc_context(settings):
        yield


def figure(
    rows: int = 1,
    columns: int = 1,
    size_in: tuple[float, float] = (COLUMN_IN, 2.6),
    *,
    share_x: bool = False,
    share_y: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure that makes room for its own labels, and its axes, row by row."""
    made = Figure(size_in, DPI, layout="constrained")
    axes = made.subplots(rows, columns, sharex=share_x, sharey=share_y, squeeze=False)
    return made, list(axes.flat)


def render(figure: Figure, kind: str = "png") -> bytes:
    """The figure as a "png" or "pdf" file's content. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {"metadata": {"CreationDate": None}}
    if kind == "png":
        options = {"pil_kwargs": {"compress_level": 3}}
    with paper():
        if kind == "pdf":
            matplotlib.rcParams["font.sans-serif"] = [font_for(figure)]
        figure.savefig(buffer, format=kind, dpi=DPI, **options)
    return buffer.getvalue()


def save(figure: Figure, stem: Path) -> bytes:
    """Write STEM.png and STEM.pdf atomically. Returns the first, for `Page.figure`."""
    files = {kind: render(figure, kind) for kind in ("png", "pdf")}
    for kind, content in files.items():
        write_bytes(stem.with_name(f"{stem.name}.{kind}"), content)
    return files["png"]
