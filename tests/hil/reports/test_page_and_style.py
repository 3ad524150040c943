import itertools
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import solver
from hil._reports.drawing import style
from hil._reports.drawing.page import Page

MARKUP = '"><script>alert(1)</script>&amp;'

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}


def small_figure(label="x"):
    with style.paper():
        figure, (axes,) = style.figure(size_in=(1.5, 1.2))
        axes.plot([0, 1], **style.line("joint"))
        axes.set_xlabel(label)
    return figure


def test_every_method_has_a_colour_and_a_marker_of_its_own():
    assert set(style.METHODS) == {*solver.methods(2), "space-time", "time-division", "link-off"}
    assert len({look.marker for look in style.METHODS.values()}) == len(style.METHODS)


@pytest.mark.parametrize("vision", VISION)
def test_the_colours_stay_apart_for_colour_blind_readers(vision):
    linear = np.array([matplotlib.colors.to_rgb(m.color) for m in style.METHODS.values()]) ** 2.2
    seen = np.clip(linear @ np.transpose(VISION[vision]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 0.15


def test_a_figure_is_saved_as_png_and_pdf_whatever_the_users_settings(tmp_path):
    plain = style.render(small_figure())
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = _settings()
        png = style.save(small_figure(), tmp_path / "p0.5")
        assert _settings() == before
    assert png == plain == (tmp_path / "p0.5.png").read_bytes()
    pdf = (tmp_path / "p0.5.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["I/N ≤ 6 dB", "Größe \N{GREEK SMALL LETTER LAMDA}"])
def test_a_pdf_embeds_every_letter_of_its_labels(label, caplog):
    assert b"/FontFile2" in style.render(small_figure(label), "pdf")
    assert not caplog.records


def _settings():
    return {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}


def test_dollar_signs_in_a_label_start_no_formula():
    assert style.render(small_figure(style.literal(r"$\nosuchcommand$")))


def test_a_report_needs_no_pyplot():
    code = "import sys, hil._reports.run.report; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_text_stays_text_in_every_block_of_a_page():
    page = Page(MARKUP)
    for add in (page.heading, page.paragraph, page.note, page.notice):
        add(MARKUP)
    page.warnings([MARKUP])
    page.table([MARKUP, MARKUP], [[MARKUP, MARKUP]])
    page.figure(style.render(small_figure()), MARKUP)
    page.settings(MARKUP, MARKUP)
    html = page.html()
    assert "<script" not in html
    assert html.count("&quot;&gt;&lt;script&gt;alert(1)&lt;/script&gt;&amp;amp;") == 15
