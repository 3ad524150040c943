import base64
import math
import re
from dataclasses import replace
from html import unescape

import msgspec
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hil._jobs import run as experiment
from hil._link.modem.qam import levels
from hil._records.run_writer import RunWriter
from hil._reports.drawing import style
from hil._reports.drawing.setting import Setting
from hil._reports.run.burst_figure import burst_figure
from hil._reports.run.constellation_figure import constellation_figure
from hil._reports.run.cycle_figure import cycle_figure
from hil._reports.run.distribution_figure import distribution_figure
from hil._reports.run.eip_figure import eip_figure
from hil._reports.run.floor_plan import floor_plan_figure
from hil._reports.run.history import History
from hil._reports.run.map_figures import channel_figure, mask_figure
from hil._reports.run.report import write_run_report
from hil._reports.run.spectrum_figures import angle_figure, spectra_figure
from hil._results import DopplerSpectrum, Result, Series, Track
from hil._scenario.load import load
from hil._scenario.room import floor_plan

pytestmark = pytest.mark.filterwarnings("error")


def report(folder, outcome):
    write_run_report(folder, outcome)
    return (folder / "report.html").read_text("utf-8"), {p.stem for p in folder.glob("*.png")}


def assert_nothing_is_cut_off(figure):
    with style.paper():
        drawn = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    assert min(drawn.min) >= 0
    assert (drawn.max <= figure.get_size_inches()).all()


def test_a_report_holds_its_figures_and_needs_nothing_else(tmp_path, outcome, cycle):
    writer = RunWriter(tmp_path, outcome.scenario)
    for k in range(3):
        writer.cycle(cycle(k))
    outcome.result.warnings = ["<img src=x> was not heard"]
    html, figures = report(tmp_path, outcome)
    assert figures == {"eip", "cycles", "mask", "angles", "completion", "channels", "spectra"}
    assert {path.stem for path in tmp_path.glob("*.pdf")} == figures
    sources = re.findall(r'(?:src|href)="([^"]*)"', html)
    embedded = {base64.b64decode(s.removeprefix("data:image/png;base64,")) for s in sources}
    assert embedded == {path.read_bytes() for path in tmp_path.glob("*.png")}
    assert not re.search(r"<script|<link|url\(|@import", html)
    assert "&lt;img src=x&gt; was not heard" in html
    assert "The radios were simulated" in html
    assert (tmp_path / "scenario.toml").read_text() in unescape(html)


def test_exact_channels_and_an_empty_sky_are_said_in_words(tmp_path):
    scenario = load("paper-a", {"targets": [], "fusion.blocks": 1}, backend="model")
    html, figures = report(tmp_path, experiment.run(scenario, ["cooperative"]))
    assert figures == {"eip", "mask", "channels"}
    for words in ("No radio was used", "H exact", "No echo was found", "at or below the floor"):
        assert words in html


@pytest.mark.parametrize(("backend", "words"), [("iio-sim", "emulated"), ("iio", "Measured on")])
def test_a_run_with_no_result_still_says_what_the_radios_were(tmp_path, backend, words):
    outcome = experiment.empty_outcome(load("paper-a"))
    outcome.result.backend = backend
    html, figures = report(tmp_path, outcome)
    assert words in html
    assert not figures


def test_the_eip_figure_draws_what_is_near_and_writes_what_is_not(row):
    methods = {
        "selfish": row(eip_predicted=10.0, eip_measured=100.0),
        "noncooperative": row(eip_predicted=math.nan, eip_measured=math.nan),
        "cooperative": row(eip_predicted=1e-31, eip_measured=1e-4),
        "joint": row(eip_predicted=1e-9, eip_measured=1e-3),
    }
    figure = eip_figure(Result(seed=0, backend="sim", scheme=1, methods=methods), -6.0)
    (axes,) = figure.axes
    drawn = [(line.get_color(), *line.get_xdata()) for line in axes.lines]
    expected = [("selfish", 20), ("selfish", 10), ("cooperative", -40), ("joint", -30)]
    assert drawn == [(style.look(method).color, pytest.approx(x)) for method, x in expected]
    texts = {text.get_text().replace("\N{MINUS SIGN}", "-") for text in axes.texts}
    assert {"← predicted zero", "← predicted -90.0 dB", "≤ -40.0 dB (floor)"} <= texts
    assert_nothing_is_cut_off(figure)


def test_the_eip_figure_leads_with_all_pulses_and_names_the_power(row):
    figures = {"eip_measured": 1e-3, "eip_all_pulses": 0.1, "share_of_blocks_used": 0.002}
    methods = {"cooperative": row(**figures, share_of_pulses_set_aside=0.05)}
    figure = eip_figure(Result(seed=0, backend="sim", scheme=1, methods=methods), -6.0)
    (axes,) = figure.axes
    texts = [text.get_text().replace("\N{MINUS SIGN}", "-") for text in axes.texts]
    assert texts == ["-10.0 dB, 5.0% set aside", "-30.0 dB, on 0.2%"]
    assert axes.get_yticklabels()[0].get_text() == "cooperative\npower 3.00"
    assert_nothing_is_cut_off(figure)


def tracked(outcome, row, bursts):
    outcome.scenario = load("pluto-room", {"targets.0.speed_m_s": 1.2})
    detail = outcome.details["selfish"]
    outcome.details = {name: replace(detail, moments=burst) for name, burst in bursts.items()}
    figures = {"speeds_m_s": [1.2], "share_of_pulses_set_aside": 0.052, "eip_floor": 1.0}
    outcome.result.methods = {name: row(**figures) for name in bursts}
    outcome.result.methods["selfish"] = row(**figures, eip_measured=1e4)
    return outcome


def test_a_burst_is_drawn_stretch_by_stretch_with_gaps_where_nothing_was_measured(
    outcome, row, moment
):
    burst = [
        moment(1, eip=10.0, inr_db=30.0, goodput_bits_s=4e5, delivered=0.5),
        moment(2, locked=False, goodput_bits_s=0.0, delivered=0.5, detections=[]),
        moment(3, share_set_aside=1.0, goodput_bits_s=3e5, delivered=0.9),
        moment(4, goodput_bits_s=1e5, delivered=1.0),
    ]
    figure = burst_figure(tracked(outcome, row, {"selfish": burst}))
    eip, _, _, link = ({line.get_label(): line for line in axes.lines} for axes in figure.axes)
    np.testing.assert_allclose(eip["selfish"].get_xdata(), [0.125, 0.375, 0.625, 0.875])
    np.testing.assert_allclose(eip["selfish"].get_ydata(), [30, -10, np.nan, -10])
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), -20)
    assert eip["I/N limit, \N{MINUS SIGN}6 dB"].get_ydata()[0] == -6
    track = figure.axes[1].lines[1].get_xydata()
    np.testing.assert_allclose(track[:-1], [[0.05, 1.2], [0.55, 1.2], [0.8, 1.2]])
    # 100, 0 and 75 kbit arrived. The first and last windows are cut to 0.625 s.
    np.testing.assert_allclose(link["selfish"].get_ydata(), [220, 700 / 3, 200, np.nan])
    # 4 bits in each of 32 symbols, out of every 45 at 250,000 a second.
    assert link["capacity C"].get_ydata()[0] == pytest.approx(4 * 32 / 45 * 250)
    (shaded,) = figure.axes[0].collections[0].get_paths()
    assert set(shaded.vertices[:, 0]) == {0.25, 0.5}


def test_the_results_track_lies_on_its_echo_in_the_spectrogram(outcome, row, moment):
    levels = bytes(40 * (k == 50 + 12) for k in range(101))
    spectra = [[DopplerSpectrum(k / 4 - 0.1, 0.1, levels)] for k in range(1, 5)]
    burst = [moment(k, start_s=3.0, spectra=each) for k, each in enumerate(spectra, 1)]
    outcome = tracked(outcome, row, {"selfish": burst})
    outcome.result.methods["selfish"].tracks = [Track([3.2, 3.7], [1.2, 1.2], [30, 31])]
    _, speed, angle, _ = burst_figure(outcome).axes
    np.testing.assert_allclose(angle.lines[1].get_xydata()[:-1], [[0.2, 30], [0.7, 31]])
    (image,) = speed.images
    (*_, low, high), column = image.get_extent(), image.get_array()[:, 300]
    assert low + (column.argmax() + 0.5) / len(column) * (high - low) == pytest.approx(1.2)


def test_bursts_that_lock_at_different_points_of_a_walk_share_one_clock(outcome, row, moment):
    bursts = {"link-off": [moment(1, start_s=3.0)], "selfish": [moment(1, start_s=4.5)]}
    eip, speed, *_ = burst_figure(tracked(outcome, row, bursts)).axes
    for axes, times_s in ((eip, [0.125, 1.625]), (speed, [0.05, 1.55])):
        drawn = (line.get_xdata() for line in axes.lines if line.get_label() in bursts)
        assert [each[0] for each in drawn if np.isfinite(each).any()] == pytest.approx(times_s)


def test_the_eip_figure_puts_the_limit_of_inr_on_its_own_scale(row):
    methods = {"selfish": row(eip_measured=10.0, inr_db=4.0)}
    (axes,) = eip_figure(Result(seed=0, backend="sim", scheme=1, methods=methods), -6.0).axes
    assert list(axes.lines[1].get_xdata()) == pytest.approx([0, 0])
    assert "10.0 dB, I/N 4.0 dB" in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize("count", [8, 40_000])
def test_the_distribution_of_inr_gives_the_share_of_the_time_above_each_level(count):
    levels = np.random.default_rng(0).normal(-10, 3, count)
    series = Series(**dict.fromkeys(Series.__struct_fields__, levels))
    figure = distribution_figure({"cooperative": series}, -8.0)
    curve, limit = figure.axes[0].lines
    x, percent = curve.get_data()
    assert (x[0], x[-1], limit.get_xdata()[0]) == (levels.max(), levels.min(), -8)
    np.testing.assert_allclose(percent[1:], [100 * np.mean(levels >= level) for level in x[1:]])
    assert_nothing_is_cut_off(figure)


@pytest.mark.parametrize(
    ("share", "words"),
    [(0.0, "no target found"), (0.4, "SNR 40 dB where found (40%)"), (None, "where found, ")],
)
def test_an_echos_snr_comes_with_the_share_that_was_found(outcome, row, moment, share, words):
    outcome = tracked(outcome, row, {"selfish": [moment(1), moment(2, detections=[])]})
    outcome.result.methods["selfish"].share_detected = share
    assert words in burst_figure(outcome).legends[0].texts[0].get_text()


def test_real_radios_get_no_true_speed_and_a_link_without_a_file_shows_its_rate(
    outcome, row, moment
):
    outcome = tracked(outcome, row, {"selfish": [moment(1, detections=[])]})
    radio = msgspec.structs.replace(outcome.scenario.radio, backend="iio")
    outcome.scenario = msgspec.structs.replace(outcome.scenario, radio=radio)
    _, speed, _, link = burst_figure(outcome).axes
    assert not any(np.isfinite(line.get_ydata()).any() for line in speed.lines)
    assert speed.texts[0].get_text() == "no target was seen"
    assert list(link.lines[0].get_ydata()) == [3.5]


def test_a_tracked_report_has_the_burst_and_the_constellations(tmp_path, outcome, row, moment):
    last = moment(1, goodput_bits_s=0.0, delivered=1.0, constellations={4: [(0.3, -0.9)]})
    bursts = {name: [last] for name in style.METHODS}
    outcome = tracked(outcome, row, bursts)
    html, figures = report(tmp_path, outcome)
    assert {"burst", "constellations"} <= figures
    assert "steered onto" in html
    assert_nothing_is_cut_off(burst_figure(outcome))


def test_constellations_show_every_symbol_over_the_modems_own_levels():
    figure = constellation_figure({"cooperative": {bits: [(0.1, -4.0)] for bits in (2, 6, 12)}})
    heard, sent = figure.axes[1].lines
    assert heard.get_xydata().tolist() == [[0.1, -4.0]]
    assert figure.axes[1].get_ylim()[0] < -4
    assert len(sent.get_xydata()) == 64
    assert set(sent.get_xdata()) == set(levels(3))
    assert_nothing_is_cut_off(figure)


def test_the_dots_lie_on_the_samples_that_are_kept(outcome):
    detail = outcome.details["cooperative"]
    axes = mask_figure({"cooperative": detail}, 1).axes[0]
    symbols, antennas = axes.lines[0].get_data()
    dotted = np.zeros_like(detail.mask)
    dotted[antennas - 1, symbols - 1] = True
    np.testing.assert_array_equal(dotted, detail.mask)
    shown = axes.images[0].get_array()
    assert np.ma.median(shown[~dotted]) > np.ma.median(shown[dotted]) + 20


@pytest.mark.parametrize(("shape", "methods"), [((1, 1), 1), ((2, 32), 6), ((256, 1024), 2)])
def test_masks_of_any_size_fit_even_with_no_interference(outcome, shape, methods):
    mask = np.random.default_rng(0).random(shape) < 0.5
    detail = replace(outcome.details["selfish"], mask=mask, interference=np.zeros(shape))
    figure = mask_figure(dict.fromkeys(list(style.METHODS)[:methods], detail), 1)
    assert_nothing_is_cut_off(figure)
    if mask.size > 1000:
        np.testing.assert_array_equal(figure.axes[0].images[0].get_array().mask, ~mask)


def test_found_and_true_angles_are_drawn_where_they_are(outcome):
    outcome.true_angles_deg = [-10.0]
    outcome.result.methods["selfish"].angles_deg = []
    lines = {line.get_label(): line for line in angle_figure(outcome).axes[0].lines}
    assert list(lines["selfish"].get_xdata()) == []
    assert lines["cooperative"].get_xdata() == pytest.approx([30], abs=1)
    assert set(lines["true angle"].get_xdata()) == {-10}


def test_six_methods_and_their_labels_fit_every_figure(outcome, cycle):
    outcome.details = dict.fromkeys(style.METHODS, outcome.details["selfish"])
    rows = outcome.result.methods = dict.fromkeys(style.METHODS, outcome.result.methods["selfish"])
    history = History(max_points=4)
    for k in range(11):
        history.add(msgspec.structs.replace(cycle(k), methods=rows))
    outcome.estimates.G1 = np.array([[1j, 0]])
    for figure in (
        angle_figure(outcome),
        spectra_figure(outcome.details),
        channel_figure(outcome.estimates),
        cycle_figure(history, Setting.of(outcome.scenario)),
    ):
        assert_nothing_is_cut_off(figure)
        assert all(axes.get_ylabel() for axes in figure.axes)


def test_a_room_from_its_measures_gets_its_floor_plan(tmp_path):
    scenario = load("pluto-office", {"fusion.blocks": 1}, backend="model")
    html, figures = report(tmp_path, experiment.run(scenario, ["cooperative"]))
    assert "room" in figures
    assert "a room of 8 x 6 x 3 m, with plasterboard walls" in html
    corridor = {"room.size_m": [40, 5, 3], "room.comm_rx_m": [39.8, 4.8, 1]}
    assert_nothing_is_cut_off(floor_plan_figure(floor_plan(load("pluto-office", corridor))))
