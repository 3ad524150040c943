"""A link that is faster or slower than the radar, on waveforms."""

import numpy as np
import pytest

from hil._dsp.estimation import decibels
from hil._dsp.frames import BurstFrame
from hil._jobs.replay import replay
from hil._jobs.run import run, run_into
from hil._scenario.load import load
from solver._design.pulses import cross_pulse


@pytest.mark.parametrize("ratio", [0.5, 1.5, 2.0])
def test_the_radar_hears_pilot_blocks_through_the_cross_pulse(ratio):
    frame = BurstFrame(31, 128, 8, 1, False, True, ratio)
    pilots = np.zeros((4, 1, int(np.ceil(31 * ratio))), complex)
    pilots[1, 0, 5] = 1
    lags = (np.arange(4 * frame.period) - frame.period) * ratio - 5
    assert np.allclose(frame.pilot_word(pilots)[0], cross_pulse(lags, ratio), atol=1e-3)


@pytest.mark.parametrize(("ratio", "gain_db"), [(2, 25), (0.5, 20)])
def test_only_a_design_that_knows_the_filters_protects_the_radar(ratio, gain_db):
    scenario = load("paper-a", {"comm.rate_ratio": ratio, "radio.oversampling": 6, "seed": 11})
    result = run(scenario, ["selfish", "cooperative", "space-time"], in_process=True).result
    selfish, paper, ours = result.methods.values()
    for row in (selfish, paper):
        assert abs(decibels(row.eip_all_pulses / row.eip_predicted)) < 1
    assert paper.eip_unfiltered < 1e-2 * paper.eip_all_pulses
    assert decibels(selfish.eip_all_pulses / ours.eip_all_pulses) > gain_db
    assert ours.rate_measured > 0.9 * scenario.comm.capacity
    assert not [text for text in result.warnings if "power budget" not in text]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 9192])
def test_a_slower_link_carries_its_rate_although_its_null_takes_the_whole_budget(seed):
    scenario = load("paper-a", {"comm.rate_ratio": 0.5, "radio.oversampling": 8}, seed=seed)
    found = run(scenario, ["space-time"], in_process=True).result.methods["space-time"]
    assert found.power == pytest.approx(scenario.power_budget, rel=1e-3)
    assert found.rate_measured > 0.92 * scenario.comm.capacity


@pytest.mark.slow
def test_a_run_at_unequal_rates_replays(tmp_path):
    keys = {"comm.rate_ratio": 1.5, "radio.oversampling": 5, "radar.symbols": 31}
    outcome, folder = run_into(tmp_path / "run", load("paper-a", keys), ["space-time"])
    assert outcome.result.methods["space-time"].rate_measured > 0.9 * 12
    assert replay(folder, {})[0].result.methods == outcome.result.methods
