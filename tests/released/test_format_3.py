"""Run folders of format 3, as the simulator wrote them. They are never rewritten."""

from pathlib import Path

import pytest

import hil
from hil._jobs.replay import replay
from hil._records.run_reader import RunReader, read_cycles

KEPT = Path(__file__).parent / "format-3"


@pytest.mark.parametrize("name", ["shared-run", "tracked-run"])
def test_a_run_opens_and_replays_to_its_figures(name):
    reader, result = RunReader(KEPT / name), replay(KEPT / name, {})[0].result
    stored = reader.result().methods
    assert (reader.format, reader.complete) == (3, True)
    assert "re-analysis" in result.warnings[0]
    assert [cycle.methods for cycle in read_cycles(KEPT / name)] == [stored]
    assert result.methods.keys() == stored.keys() == hil.load(KEPT / name).designs.keys()
    for method, row in stored.items():
        again = result.methods[method]
        assert again.inr_db == pytest.approx(row.inr_db, abs=0.2)
        assert again.rate_measured > 0.98 * row.rate_measured
        assert again.angles_deg == pytest.approx(row.angles_deg, abs=0.5)
        assert (again.goodput_bits_s, again.lock_s) == (row.goodput_bits_s, row.lock_s)
    assert (name == "tracked-run") == (again.goodput_bits_s is not None)
