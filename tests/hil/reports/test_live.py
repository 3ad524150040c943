import io
import queue
import sys
from contextlib import closing

import numpy as np
import pytest
from matplotlib.figure import Figure

from hil._reports import frames, live
from hil._reports.dashboard import Dashboard

PATIENCE_S = 60


@pytest.fixture
def screen(monkeypatch):
    """A display's name only. No test here lets a toolkit open it."""
    monkeypatch.setenv("DISPLAY", "none")
    monkeypatch.setenv("MPLBACKEND", "agg")


def stand_in(code):
    return [sys.executable, "-c", f"import sys, time; print('ready', flush=True); {code}"]


def test_frames_arrive_whole_or_not_at_all(outcome, cycle):
    sent = [frames.frame_of(cycle(k, eip_measured=np.float64(2)), outcome) for k in range(3)]
    stream = io.BytesIO(b"".join(map(frames.encode, sent))[:-1])
    assert list(frames.read_frames(stream)) == sent[:2]


def test_the_dashboard_shows_each_cycle_and_does_not_grow(outcome, cycle):
    figure = Figure()
    dashboard = Dashboard(figure)
    assert not dashboard.refresh()
    artists = set()
    for k, eip in enumerate([1.0, 0.1, 0.01]):
        dashboard.add(frames.frame_of(cycle(k, eip_measured=eip, angles_deg=[k]), outcome))
        assert dashboard.refresh()
        artists.add(sum(len(axes.get_children()) for axes in figure.axes))
    assert not dashboard.refresh()
    assert len(artists) == 1
    eips, angles, rates, _ = ({n.get_label(): n for n in axes.lines} for axes in figure.axes)
    assert eips["cooperative"].get_ydata() == pytest.approx([0, -10, -20])
    assert rates["cooperative"].get_ydata() == pytest.approx([11.5] * 3)
    assert angles["cooperative"].get_xdata() == [2]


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
def test_a_stuck_window_neither_holds_up_the_run_nor_outlives_it(outcome, cycle):
    said = []
    with closing(live.LiveView(said.append, stand_in("time.sleep(600)"))) as view:
        view.await_answer()
        for k in range(3 * live.BACKLOG):
            view.show(cycle(k), outcome)
        assert view._frames.qsize() <= live.BACKLOG
    assert view._process.poll() is not None
    assert not said
