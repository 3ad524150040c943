import io
import queue
import sys
from contextlib import closing

import numpy as np
import pytest
from matplotlib.figure import Figure

from hil._reports.drawing.setting import Setting
from hil._reports.live import news as frames
from hil._reports.live import view as live
from hil._reports.live.dashboard import Dashboard
from hil._reports.text.progress import Progress
from hil._results import Track

PATIENCE_S = 60


@pytest.fixture
def screen(monkeypatch):
    """A display's name only. No test here lets a toolkit open it."""
    monkeypatch.setenv("DISPLAY", "none")
    monkeypatch.setenv("MPLBACKEND", "agg")


def stand_in(code):
    return [sys.executable, "-c", f"import sys, time; print('ready', flush=True); {code}"]


def of_cycle(cycle, outcome):
    return frames.News(Setting.of(outcome.scenario), frames.frame_of(cycle, outcome))


def curves(figure):
    return [{line.get_label(): line for line in axes.lines} for axes in figure.axes]


def test_news_arrives_whole_or_not_at_all(outcome, cycle, moment):
    sent = [of_cycle(cycle(0, eip_measured=np.float64(2)), outcome), frames.News(moment=moment(1))]
    stream = io.BytesIO(b"".join(map(frames.encode, sent * 2))[:-1])
    assert list(frames.read_news(stream)) == (sent * 2)[:3]


def test_the_dashboard_shows_each_cycle_and_does_not_grow(outcome, cycle):
    figure = Figure()
    dashboard = Dashboard(figure)
    assert not dashboard.refresh()
    artists = set()
    for k, eip in enumerate([1.0, 0.1, 0.01]):
        dashboard.add(of_cycle(cycle(k, eip_all_pulses=eip, angles_deg=[k]), outcome))
        assert dashboard.refresh()
        artists.add(sum(len(axes.get_children()) for axes in figure.axes))
    assert not dashboard.refresh()
    assert len(artists) == 1
    angles, _, eips, rates, powers = curves(figure)
    assert eips["cooperative"].get_ydata() == pytest.approx([0, -10, -20])
    assert rates["cooperative"].get_ydata() == pytest.approx([11.5] * 3)
    assert powers["cooperative"].get_ydata() == pytest.approx([3] * 3)
    assert angles["cooperative"].get_xdata() == [2]
    assert "20.0 dB below selfish" in figure.legends[0].texts[1].get_text()


def test_the_dashboard_shows_the_last_minute_of_a_burst_before_any_cycle_ends(moment):
    figure = Figure()
    dashboard, artists = Dashboard(figure), set()
    for k in range(1, 2001):
        dashboard.add(frames.News(moment=moment(k, goodput_bits_s=1e3 * k, delivered=k / 4000)))
        if k % 500 == 1 or k == 2000:
            assert dashboard.refresh()
            artists.add(sum(len(axes.get_children()) for axes in figure.axes))
    assert len(artists) == 1
    assert figure.axes[0].get_xlim() == (440, 500)
    assert curves(figure)[3]["cooperative"].get_ydata()[2:-2] == pytest.approx(range(1763, 1999))
    assert "50% of the file" in figure.legends[0].texts[0].get_text()


def test_each_cycles_burst_replaces_the_last_and_the_cycles_join_it(outcome, cycle, moment):
    figure = Figure()
    dashboard = Dashboard(figure)
    for number, rate in enumerate([1.0, 2.0]):
        for method in ("selfish", "cooperative"):
            dashboard.add(frames.News(moment=moment(1, method, rate=rate)))
            dashboard.refresh()
        dashboard.add(of_cycle(cycle(number), outcome))
        dashboard.refresh()
        assert len(figure.axes) == 4 + 3 * number
        assert list(curves(figure)[3]["selfish"].get_ydata()) == [rate]


def test_the_dashboard_draws_tracks_and_the_true_walk_on_the_rooms_own_clock(moment):
    figure = Figure()
    dashboard = Dashboard(figure)
    dashboard.add(frames.News(walks=[Track([0, 5, 10], [0, 5, 0], [10, 20, 10])]))
    for k in range(1, 5):
        dashboard.add(frames.News(moment=moment(k, start_s=12.0, headroom=0.4)))
    dashboard.refresh()
    truth, track, _ = figure.axes[1].lines
    assert truth.get_ydata()[[0, -2]] == pytest.approx([2, 3])
    assert track.get_ydata()[:-1] == pytest.approx([1.2] * 4)
    assert "I/N \N{MINUS SIGN}10.0 dB" in figure.legends[0].texts[0].get_text()
    assert "headroom 40%" in figure.legends[0].texts[0].get_text()


@pytest.mark.usefixtures("screen")
def test_a_watchers_moments_reach_the_window(tmp_path, moment):
    size = len(frames.encode(frames.News(moment=moment(1))))
    kept, said = tmp_path / "news", queue.SimpleQueue()
    keeper = stand_in(f"open({str(kept)!r}, 'wb', 0).write(sys.stdin.buffer.read({size}))")
    with closing(live.LiveView(said.put, keeper)) as view:
        watcher = Progress()
        watcher.on_cycle = view.show
        watcher.moment(moment(1, constellations={2: [(0.7, 0.7)]}))
        view._process.wait(PATIENCE_S)
    assert list(frames.read_news(io.BytesIO(kept.read_bytes()))) == [frames.News(moment=moment(1))]


@pytest.mark.usefixtures("screen")
def test_a_matplotlib_without_windows_is_named(outcome, cycle):
    said = []
    with closing(live.LiveView(said.append)) as view:
        view.show(cycle(0), outcome)
        view._answered.wait(PATIENCE_S)
    assert len(said) == 1
    assert said[0].startswith("No live view: MPLBACKEND is agg")


@pytest.mark.usefixtures("screen")
def test_closing_the_window_is_noted_once_and_breaks_nothing(outcome, cycle):
    said = queue.SimpleQueue()
    with closing(live.LiveView(said.put, stand_in("sys.stdin.buffer.read(1)"))) as view:
        for k in range(100):
            view.show(cycle(k), outcome)
        assert "closed" in said.get(timeout=PATIENCE_S)
        view.show(cycle(100), outcome)
    assert said.empty()


@pytest.mark.usefixtures("screen")
def test_a_stuck_window_neither_holds_up_the_run_nor_outlives_it(outcome, cycle, moment):
    said = []
    with closing(live.LiveView(said.append, stand_in("time.sleep(600)"))) as view:
        view.await_answer()
        for k in range(3 * live.BACKLOG):
            view.show(cycle(k), outcome)
            view.show(moment(k))
        assert view._frames.qsize() <= live.BACKLOG
    assert view._process.poll() is not None
    assert not said
