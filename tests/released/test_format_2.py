"""Run folders of format 2, as the simulator wrote them. They are never rewritten."""

from pathlib import Path

import pytest

import hil
from hil._jobs.replay import replay
from hil._records.run_reader import RunReader, read_cycles

KEPT = Path(__file__).parent / "format-2"
FIGURES = ("eip_all_pulses", "eip_measured", "rate_measured", "angles_deg", "speeds_m_s")


@pytest.mark.parametrize("name", ["shared-run", "free-run", "tracked-run"])
def test_a_run_opens_and_replays_to_its_own_figures(name):
    reader = RunReader(KEPT / name)
    stored, again = reader.result().methods, replay(KEPT / name, {})[0].result.methods
    assert (reader.format, reader.complete) == (2, True)
    assert [cycle.methods for cycle in read_cycles(KEPT / name)] == [stored]
    assert again.keys() == stored.keys() == hil.load(KEPT / name).designs.keys()
    for method, row in stored.items():
        for figure in (*FIGURES, "goodput_bits_s"):
            then = getattr(row, figure)
            assert getattr(again[method], figure) == (then and pytest.approx(then, rel=1e-3))
