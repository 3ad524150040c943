"""Run folders of format 4, as the simulator wrote them. They are never rewritten."""

from pathlib import Path

import pytest

import hil
from hil._jobs.replay import replay
from hil._records.run_reader import RunReader

KEPT = Path(__file__).parent / "format-4"


@pytest.mark.parametrize("name", ["shared-run", "free-run", "tracked-run", "stack-run"])
def test_a_run_opens_and_replays_to_its_figures(name):
    reader, run = RunReader(KEPT / name), hil.load(KEPT / name)
    ((method, row),) = reader.result().methods.items()
    again = replay(KEPT / name, {})[0].result.methods[method]
    assert (reader.format, run.complete, list(run.designs)) == (4, True, [method])
    assert again.inr_db == pytest.approx(row.inr_db, abs=0.2)
    assert again.rate_measured > 0.98 * row.rate_measured
    assert again.angles_deg == pytest.approx(row.angles_deg, abs=0.5)
    assert (again.goodput_bits_s, again.lock_s) == (row.goodput_bits_s, row.lock_s)
    assert (again.goodput_bits_s is not None) == (name == "tracked-run")
    assert (method in run.series) == (name in ("tracked-run", "stack-run"))
