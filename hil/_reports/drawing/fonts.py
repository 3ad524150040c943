"""The figures' typeface, cut down once so that each PDF need not do that again.

To embed a font, Matplotlib takes all 6,000 glyphs of DejaVu Sans apart, with their layout tables.
That costs more than drawing a figure, and is repeated for each.
"""

import atexit
import functools
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.text import Text

_WHOLE, _LEAN = "DejaVu Sans", "DejaVu Sans Lean"
_FILES = {400: "DejaVuSans.ttf", 700: "DejaVuSans-Bold.ttf"}
_LETTERS = "".join(map(chr, range(32, 127))) + "°²…←≤\N{GREEK SMALL LETTER RHO}\N{MINUS SIGN}"


def font_for(figure: Figure) -> str:
    """The lean font, unless a label has a letter that it lacks."""
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()}
    return _lean_font() if letters <= {*_LETTERS, "\n"} else _WHOLE


@functools.cache
def _lean_font() -> str:
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="hil-fonts-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        fontManager.ttflist += [_cut(weight, folder) for weight in _FILES]
        return _LEAN
    return _WHOLE


def _cut(weight: int, folder: Path) -> FontEntry:
    options = subset.Options(legacy_kern=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    cutter, name = subset.Subsetter(options), _FILES[weight]
    cutter.populate(text=_LETTERS)
    with subset.load_font(Path(matplotlib.get_data_path(), "fonts/ttf", name), options) as font:
        cutter.subset(font)
        font.save(folder / name)
    return FontEntry(fname=str(folder / name), name=_LEAN, weight=weight, size="scalable")
