import io
import sys

import pytest

from hil._cli.progress import progress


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
    assert len(err.splitlines()) == 14
    assert err.splitlines()[-1] == "200 of 200 cycles done"


def test_a_node_that_is_lost_twice_is_named_twice(capsys, cycle):
    with progress(100) as watcher:
        for k in range(2):
            watcher.stage("sounding")
            watcher.cycle(cycle(k), None)
            watcher.stage("radar was killed by SIGKILL; waiting for it to rejoin")
    assert capsys.readouterr().err.count("radar was killed") == 2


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
