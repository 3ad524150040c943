"""A "shared" rig on several boards is told that it assumes a trigger, and stopped without one."""

import pytest

from hil._errors import NodeFailure
from hil._jobs.estimate import estimate
from hil._loop.watcher import Watcher
from hil._scenario.load import load
from tests.hil.simulation.miswired import miswire

SHARED = {"radio.sync": "shared", "impairments.wifi_duty": 0.05, "radio.background": False}
STACK = {"radar.rx": 4}


def warnings_of(keys, preset="pluto-2x2"):
    return estimate(load(preset, SHARED | keys), 1, None, None, Watcher()).warnings


@pytest.mark.slow
def test_several_boards_that_have_a_trigger_are_only_warned_and_one_board_is_not():
    (warning,) = (text for text in warnings_of(STACK) if "trigger" in text)
    assert 'set radio.sync = "tracked"' in warning
    assert not any("trigger" in text for text in warnings_of({}, "fmcomms5"))


@pytest.mark.parametrize(
    ("keys", "off", "told"),
    [({}, (), "shifts"), (STACK, (), "shifts"), ({}, ("comm_tx",), "comm_tx .* no common ref")],
)
def test_without_one_the_run_says_so_before_it_sounds(monkeypatch, keys, off, told):
    miswire(monkeypatch, no_trigger=True, off_reference=off)
    with pytest.raises(NodeFailure, match=rf'{told}.* one trigger, and these have none.*"tracked"'):
        warnings_of(keys)
