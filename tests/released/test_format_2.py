"""Run folders of format 2, as the simulator wrote them. They are never rewritten."""

from pathlib import Path

import pytest

import hil
from hil._jobs.replay import replay
from hil._records.run_reader import RunReader, read_cycles

KEPT = Path(__file__).parent / "format-2"


@pytest.mark.parametrize("name", ["shared-run", "free-run", "tracked-run"])
def test_a_run_opens_and_its_re_analysis_is_no_worse(name):
    reader, result = RunReader(KEPT / name), replay(KEPT / name, {})[0].result
    stored = reader.result().methods
    assert (reader.format, reader.complete) == (2, True)
    assert [cycle.methods for cycle in read_cycles(KEPT / name)] == [stored]
    assert result.methods.keys() == stored.keys() == hil.load(KEPT / name).designs.keys()
    assert any("re-analysis" in text for text in result.warnings)
    for method, row in stored.items():
        again = result.methods[method]
        for figure in ("eip_all_pulses", "eip_measured"):
            then = getattr(row, figure)
            assert getattr(again, figure) == pytest.approx(then, rel=0.05, abs=row.eip_floor)
        assert again.rate_measured > 0.98 * row.rate_measured
        assert again.angles_deg == pytest.approx(row.angles_deg, abs=0.5)
        assert again.speeds_m_s == (row.speeds_m_s and pytest.approx(row.speeds_m_s, abs=0.01))
        assert (again.goodput_bits_s, again.lock_s) == (row.goodput_bits_s, row.lock_s)
