"""Means, plots, the report, and what the command prints."""

import json
import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from msgspec import inspect
from scipy import stats

from hil._reports.drawing import style
from hil._reports.sweep.figures import along, roc_figure, sweep_figure
from hil._reports.sweep.names import axis_name
from hil._reports.text.means import Means
from hil._scenario.keys import leaves
from hil._studies.summary import Mean, Summary, points_document
from hil._studies.trial import Trial
from tests.hil.studies.tools import METHODS, OPTIONS, command, rows, small_grid


def mean_of(samples):
    mean = Mean()
    for sample in samples:
        mean.add(float(sample))
    return mean


def made_up(grid, eips):
    """One list of EIPs for each point. A status in place of a number is that status."""
    trials = []
    for point, values in enumerate(eips):
        for number, eip in enumerate(values):
            status = eip if isinstance(eip, str) else "ok"
            row = {"eip_predicted": eip, "eip_measured": eip}
            methods = dict.fromkeys(METHODS, row) if status == "ok" else {}
            trials.append(Trial(point=point, trial=number, seed=0, status=status, methods=methods))
    return Summary(grid, trials)


def left_panel(summary):
    return sweep_figure(summary, ("eip_predicted", "eip_measured")).axes[0]


def test_the_interval_of_a_signed_quantity_is_students():
    samples = 1e6 + np.random.default_rng(0).normal(size=9)
    expected = stats.t.interval(0.95, 8, samples.mean(), stats.sem(samples))
    assert mean_of(samples).interval(positive=False) == pytest.approx(expected, abs=1e-7)
    assert all(map(math.isnan, mean_of([1]).interval()))


def test_the_interval_of_a_skewed_power_is_positive_and_covers_its_mean_95_times_in_100():
    draws = np.random.default_rng(0).exponential(size=(2000, 20))
    intervals = np.array([mean_of(samples).interval() for samples in draws])
    assert intervals.min() > 0
    assert np.mean((intervals[:, 0] < 1) & (intervals[:, 1] > 1)) == pytest.approx(0.95, abs=0.025)


def test_a_plot_has_means_bands_units_and_a_count_of_infeasible_trials():
    grid = small_grid("comm.capacity=8,4,12")
    eips = [[3.0, 5.0, "infeasible"], [1.0, 2.0, 3.0], ["infeasible"] * 3]
    axes = left_panel(made_up(grid, eips))
    assert axes.get_xlabel() == "Capacity C (bit/symbol)"
    assert [line.get_color() for line in axes.lines] == [style.look(m).color for m in METHODS]
    np.testing.assert_allclose(axes.lines[0].get_data(), [[4, 8, 12], [2, 4, np.nan]])
    assert len(axes.collections) == len(METHODS)
    counts = [(text.get_position()[0], text.get_text()) for text in axes.texts]
    assert counts == [(4, "0"), (8, "1"), (12, "3")]
    assert "infeasible" in axes.get_title()


def test_zero_is_drawn_on_a_logarithmic_axis_and_the_plot_says_so():
    axes = left_panel(made_up(small_grid(), [[0.0, 1e-30], [1.0, 2.0]]))
    assert axes.get_yscale() == "log"
    assert axes.lines[0].get_ydata()[0] > axes.get_ylim()[0]
    assert "zero included" in axes.texts[0].get_text()


def test_a_sweep_with_no_result_at_all_is_still_drawn():
    axes = left_panel(made_up(small_grid(), [["failed"], ["infeasible"]]))
    assert [text.get_text() for text in axes.texts] == ["0 / 1", "1 / 0", "no trial gave a value"]


@pytest.mark.parametrize(
    ("vary", "x", "names", "log"),
    [
        ("pilots.length=16,64,256", [16, 64, 256], None, True),
        ("burst.age_s=1,10,20,30", [1, 10, 20, 30], None, False),
        ("design.robust=true,false", [0, 1], ["true", "false"], False),
        ("targets=[{angle_deg=1},{angle_deg=9}],[]", [0, 2], None, False),
    ],
)
def test_the_x_axis_suits_the_values(vary, x, names, log):
    grid = small_grid(vary)
    axis = along(grid, list(range(len(grid.points))))
    assert (list(axis.x), axis.names, axis.log) == (x, names, log)


def test_every_key_is_named_in_words_and_every_quantity_has_a_unit():
    for key, about in leaves():
        name = axis_name(key.replace(".N.", ".1."))
        assert not re.search(r"[._]|\bours?\b", name)
        if isinstance(about.kinds[0], inspect.FloatType | inspect.IntType):
            assert name.endswith(")") or key in ("format", "seed"), key
    assert axis_name("targets.0.rcs_m2") == "Target radar cross-section (m²)"


def summary_of(grid, figures):
    """`figures` has for each point a row for each trial, which every method gets."""
    return Summary(
        grid,
        [
            Trial(point=point, trial=k, seed=0, status="ok", methods=dict.fromkeys(METHODS, row))
            for point, trials in enumerate(figures)
            for k, row in enumerate(trials)
        ],
    )


def cells(summary, title, name):
    (group,) = (group for group in Means(summary, 60).groups if group.title == title)
    return group.columns[name][:: len(METHODS)]


def test_a_mean_with_a_floor_in_it_is_marked_and_the_limit_is_each_points_own():
    floor, clear = ({"inr_db": level, "inr_floor_db": -20.0} for level in (-20.0, -10.0))
    summary = summary_of(small_grid("design.inr_limit_db=-12,-11"), [[floor, clear], [clear] * 2])
    assert cells(summary, "I/N", "dB") == ["≤-15.0", "!-10.0"]
    stated = [point["methods"]["selfish"]["inr_db"] for point in points_document(summary)]
    assert [(each["at_floor"], each["trials"]) for each in stated] == [(1, 2), (0, 2)]
    lines = {x.get_label(): x for x in sweep_figure(summary, ("inr_db", "power")).axes[0].lines}
    assert lines["upper bound: at the floor"].get_xydata().tolist() == [[-12, -15]]
    assert list(lines["I/N limit"].get_ydata()) == [-12, -11]


def test_a_recovery_error_says_whether_the_target_was_found():
    found, missed = ({"share_detected": share, "recovery_error": 0.5} for share in (1.0, 0.0))
    figures = [[found, found], [found, missed], [missed, missed]]
    summary = summary_of(small_grid("radar.snr_db=0,1,2"), figures)
    assert cells(summary, "recovery", "error") == ["0.500", "0.500*", "missed"]
    assert cells(summary, "detection", "found") == ["100%", "50%", "0%"]


@pytest.mark.parametrize("found", [0, 3, 10])
def test_a_target_found_or_not_in_each_trial_has_wilsons_interval(found):
    expected = stats.binomtest(found, 10).proportion_ci(method="wilson")
    band = mean_of([1] * found + [0] * (10 - found)).band("share_detected")
    assert band == pytest.approx(expected, abs=1e-9)


def test_an_roc_runs_along_the_false_alarm_key_wherever_that_is_among_the_keys():
    grid = small_grid("radar.snr_db=0,10", "fusion.false_alarm=0.1,0.001")
    pairs = [(0.5, 2), (0.25, 0), (1.0, 1), (0.75, 0)]
    figures = [[{"share_detected": share, "false_targets": false}] for share, false in pairs]
    figure = roc_figure(summary_of(grid, figures))
    assert [strip.get_suptitle() for strip in figure.subfigs] == [
        "Echo SNR (dB): 0",
        "Echo SNR (dB): 10",
    ]
    left, right = figure.subfigs[1].axes
    assert left.lines[0].get_xydata().tolist() == [[0.001, 75], [0.1, 100]]
    assert right.lines[0].get_xydata().tolist() == [[0, 75], [1, 100]]


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_command_writes_everything_and_keeps_text_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1.npz", "<script>$^$.npz"]
    for seed, name in enumerate(names):
        rng = np.random.default_rng(seed)
        np.savez(name, H=np.eye(2), G1=rng.normal(size=(2, 2)), G2=rng.normal(size=(3, 2)))
    vary = f"channels.file={','.join(names)}"
    assert command("sweep", *OPTIONS, "--vary", vary, "--trials=3", "--workers=1", "--json") == 0

    document = json.loads(capsys.readouterr().out)
    folder = tmp_path / document["out"]
    assert (document["format"], document["ok"], document["ran"]) == (1, 6, 6)
    eips = [float(row["eip_measured"]) for row in rows(folder)[0:6:2]]
    stated = document["points"][0]["methods"]["selfish"]["eip_measured"]
    assert stated["low"] < stated["mean"] == pytest.approx(np.mean(eips))
    assert {row["channels.file"] for row in rows(folder)} == {"'" + names[0], names[1]}
    for plot in ("inr", "eip", "link", "recovery"):
        assert (folder / f"{plot}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{plot}.pdf").read_bytes().startswith(b"%PDF")
    page = Parsed((folder / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert names[1] in page.text
    assert [s[:15] for s in page.sources] == ["data:image/png;"] * len(list(folder.glob("*.png")))

    assert command("sweep", *OPTIONS, "--vary", vary, "--trials=3") == 0
    printed = capsys.readouterr()
    assert "6 of 6 trials are done already" in printed.err
    assert "6 ok, 0 infeasible, 0 failed" in printed.out
