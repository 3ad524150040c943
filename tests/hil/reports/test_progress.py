import io
import sys
import types

import pytest

from hil._reports.text.progress import Progress, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def attach_terminal(monkeypatch, kind="xterm"):
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", kind)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    return screen


def test_200_cycles_leave_a_few_plain_lines_and_nothing_on_standard_output(capsys, cycle):
    with progress(200) as watcher:
        for k in range(200):
            for stage in ("sounding", "joint: designing", "joint: transmitting", "joint: fusing"):
                watcher.stage(stage)
            watcher.cycle(cycle(k), None)
    out, err = capsys.readouterr()
    assert not out
    assert len(err.splitlines()) == 5
    assert err.splitlines()[-1] == "200 of 200 cycles done"


def test_a_node_that_is_lost_twice_is_named_twice(capsys, cycle):
    with progress(100) as watcher:
        for k in range(2):
            watcher.stage("sounding")
            watcher.cycle(cycle(k), None)
            watcher.stage("radar was killed by SIGKILL; waiting for it to rejoin")
    assert capsys.readouterr().err.count("radar was killed") == 2


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("hil._reports.text.progress.time", clock)
    return clock


def test_time_left_follows_the_pace_of_this_sitting(capsys, clock):
    shown = Progress()
    shown.expect(100, "trials", done=88)
    for clock.now in (8.0, 11.0):
        shown.advance()
    assert capsys.readouterr().err == "90 of 100 trials done, about 30 s left\n"


def test_a_log_hears_of_an_hours_transfer_now_and_then(capsys, clock, moment):
    with progress() as watcher:
        for k in range(3600):
            clock.now = float(k)
            watcher.moment(moment(k, delivered=k / 3600, goodput_bits_s=5e5))
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "cooperative: 0% of the file, 500 kbit/s, about 60 min left"
    assert 20 < len(lines) < 60


def test_a_terminal_has_a_bar_while_a_file_crosses_and_each_method_its_own_pace(
    monkeypatch, clock, moment
):
    screen = attach_terminal(monkeypatch)

    def drawn():
        before = len(screen.getvalue())
        watcher.display.refresh()
        return screen.getvalue()[before:]

    with progress() as watcher:
        for method, seconds in (("selfish", 10), ("cooperative", 30)):
            watcher.stage(f"{method}: locking")
            assert "━" not in drawn()
            watcher.moment(moment(1, method, delivered=0.0, goodput_bits_s=0.0))
            clock.now += seconds
            watcher.moment(moment(2, method, delivered=0.25, goodput_bits_s=4e5))
            assert f"{method}: 25% of the file, 400 kbit/s, about {3 * seconds} s left" in drawn()
            assert "━" in drawn()


def test_a_terminal_shows_markup_as_text(monkeypatch):
    screen = attach_terminal(monkeypatch)
    with progress() as watcher:
        watcher.stage("[/stage] {x}")
        watcher.say("[red]:smile:\x07")
    assert "[/stage] {x}" in screen.getvalue()
    assert r"[red]:smile:\x07" in screen.getvalue()


def test_a_dumb_terminal_gets_plain_lines(monkeypatch):
    screen = attach_terminal(monkeypatch, "dumb")
    with progress() as watcher:
        watcher.stage("sounding")
    assert screen.getvalue() == "sounding\n"


@pytest.mark.parametrize(("typed", "answer"), [("\n", True), ("", False)])
def test_the_spinner_rests_while_the_operator_is_asked(monkeypatch, typed, answer):
    screen, seen = attach_terminal(monkeypatch), []

    class Keyboard(Terminal):
        def readline(self):
            seen.append((watcher.display.live.is_started, screen.getvalue()))
            return typed

    monkeypatch.setattr(sys, "stdin", Keyboard())
    with progress() as watcher:
        assert watcher.ask_operator("Move the target") is answer
        assert watcher.display.live.is_started
    ((spinning, shown),) = seen
    assert not spinning
    assert shown.endswith("Move the target, step away, and press Enter.\n")


def test_a_bursts_line_gives_the_headroom_and_the_feedback_delay(capsys, clock, moment):
    watcher = Progress()
    watcher.moment(moment(1))
    clock.now += 11
    watcher.moment(moment(8, headroom=0.62, feedback_delay_s=0.33))
    assert "2 s on the air, headroom 62%, feedback 0.33 s" in capsys.readouterr().err
