"""The closed loop on IQ waveforms, on the paper's scenarios."""

import json

import msgspec
import numpy as np
import pytest

import hil
import solver
from tests.hil.loop.runs import (
    BOTH,
    DATA,
    median,
    misprediction_db,
    needs_data,
    outcome_of,
    results_of,
    suppression_db,
)


@pytest.mark.slow
def test_paper_a_meets_its_targets():
    results = results_of("paper-a", seeds=range(5))
    for link in ("H", "G1", "G2"):
        assert np.median([result.channel_nmse_db[link] for result in results]) <= -30
    assert misprediction_db(results, "selfish") <= 1
    assert misprediction_db(results, "cooperative") <= 3
    assert suppression_db(results) >= 30
    assert suppression_db(results, "eip_all_pulses") >= 35
    for method in BOTH:
        assert 0.9 * 12 <= median(results, method, "rate_measured") <= 12.2
        for row in (result.methods[method] for result in results):
            assert row.forwarded_fraction == 0.5
            assert row.share_of_pulses_set_aside == 0
            assert 0 < row.lock_s < 1
            assert row.angles_deg == pytest.approx([30], abs=1)
            assert row.reflections[0] == pytest.approx((0.2, 0.1), abs=0.01)
    assert [result.warnings for result in results] == [[]] * 5


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [1, 2])
def test_on_paper_b_every_method_is_measured_as_predicted_and_fusion_beats_nuclear(scheme):
    results = results_of("paper-b", {"scheme": scheme, "fusion.blocks": 2}, None, [0])
    assert tuple(results[0].methods) == solver.methods(scheme)
    for method in solver.methods(scheme):
        assert misprediction_db(results, method) <= 1
    row = results[0].methods["cooperative"]
    assert row.recovery_error_nuclear / row.recovery_error >= {1: 5, 2: 2}[scheme]


@needs_data
def test_measured_channels_give_ten_db():
    assert suppression_db(results_of(DATA / "measured.toml")) >= 10


@pytest.mark.parametrize("backend", ["sim", "model"])
@pytest.mark.parametrize(("late", "expected_db"), [(1 / 32, 27), (1 / 8, 15), (0.5, 3), (7, 0)])
def test_a_late_block_loses_suppression_as_the_raised_cosine_says(backend, late, expected_db):
    overrides = {"comm.delay_symbols": late, "radio.backend": backend, "burst.repeats": 4}
    results = results_of("paper-a", overrides | {"fusion.blocks": 1}, seeds=[0])
    assert suppression_db(results) == pytest.approx(expected_db, abs=2.5)


@pytest.mark.slow
def test_shorter_pilots_raise_the_measured_eip_and_the_prediction_follows():
    short, long = (results_of("paper-a", {"pilots.length": n}, ["cooperative"]) for n in (16, 256))
    assert median(short, "cooperative", "eip_measured") > 5 * median(
        long, "cooperative", "eip_measured"
    )
    assert misprediction_db(short, "cooperative") <= 3
    naive = results_of(
        "paper-a", {"pilots.length": 16, "design.robust": False}, ["cooperative"], [0]
    )
    assert median(naive, "cooperative", "eip_predicted") < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper-a", "fmcomms5"])
def test_separate_processes_give_the_same_result_and_another_seed_does_not(preset):
    def document(seed):
        return json.loads(msgspec.json.encode(outcome_of(preset, seed=seed).result))

    apart, together = hil.run(preset, methods=BOTH, seed=3), document(3)
    for method in BOTH:
        for figure in ("eip_predicted", "eip_measured", "rate_measured", "recovery_error"):
            expected = together["methods"][method][figure]
            assert apart["methods"][method][figure] == pytest.approx(expected, rel=1e-5)
    assert together == document(3) != document(4)


@pytest.mark.slow
def test_an_empty_scene_has_no_targets_and_several_are_all_found():
    for row in outcome_of("paper-a", {"targets": []}).result.methods.values():
        assert (row.angles_deg, row.recovery_error) == ([], None)
    three = {"targets": [{"angle_deg": angle} for angle in (-41.3, 5.2, 33.7)]}
    row = outcome_of("paper-b", three, ["cooperative"]).result.methods["cooperative"]
    assert row.angles_deg == pytest.approx([-41.3, 5.2, 33.7], abs=0.2)


def test_without_a_background_the_radar_takes_its_leakage_for_echo():
    row = outcome_of("paper-a", {"radio.background": False, "impairments.leakage_db": -20})
    assert row.result.methods["cooperative"].angles_deg != pytest.approx([30], abs=0.3)
    assert "fits no target" in " ".join(row.result.warnings)


def test_alignment_holds_where_comm_is_far_louder_than_the_radars_own_return():
    results = results_of("paper-a", {"radar.power": 20, "radar.noise_var": 1.6e-4}, seeds=[0, 1])
    assert suppression_db(results) >= 30


def test_a_symbol_power_limit_is_kept_and_a_dac_that_clips_is_named():
    crowded = {"comm.tx": 1, "comm.rx": 1, "radar.rx": 1, "radar.sampling": 0.9, "comm.capacity": 1}
    crowded |= {"comm.noise_var": 1e-3, "channels.jitter_var": 1e-5}
    clipping = outcome_of("paper-a", crowded, ["cooperative"]).result
    assert any("DAC of comm_tx clipped" in text for text in clipping.warnings)
    limited = outcome_of("paper-a", crowded | {"comm.symbol_power": 2}, ["cooperative"]).result
    assert not any("clipped" in text for text in limited.warnings)
    assert limited.methods["cooperative"].power < clipping.methods["cooperative"].power


def test_an_unreachable_capacity_is_infeasible():
    with pytest.raises(solver.Infeasible):
        outcome_of("paper-a", {"comm.capacity": 60})


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [("fmcomms5", {}), ("paper-a", {"radio.model": "fmcomms5"})],
    ids=["three nodes on one board", "nodes that span two boards"],
)
def test_nodes_and_boards_need_not_pair_up(preset, overrides):
    results = results_of(preset, overrides, seeds=[0])
    assert suppression_db(results) >= 30
    assert median(results, "cooperative", "rate_measured") >= 0.85 * median(
        results, "cooperative", "rate_predicted"
    )


@pytest.mark.parametrize(
    "overrides",
    [
        {"radar.tx": 32},
        {"channels.g1_var": 30},
        {"radar.power": 1e6},
        {"channels.jitter_var": 0.02},
    ],
    ids=str,
)
def test_comm_rx_finds_its_blocks_under_a_radar_that_is_hard_to_cancel(overrides):
    quick = {"burst.repeats": 2, "fusion.blocks": 1, "comm.capacity": 8}
    for result in results_of("paper-a", quick | overrides, ["cooperative"], [0, 2]):
        assert result.methods["cooperative"].rate_measured > 0.5 * 8
        assert not any("moved" in text for text in result.warnings)


def test_the_prediction_holds_where_the_dac_limits_the_null():
    results = results_of("paper-a", {"comm.power_budget": 1000}, ["cooperative"], [0])
    assert misprediction_db(results, "cooperative") <= 3


@pytest.mark.slow
def test_the_floor_takes_in_an_adc_that_noise_does_not_dither():
    row = outcome_of("paper-a", {"radar.snr_db": 60}, ["cooperative"]).result.methods["cooperative"]
    assert row.eip_measured == pytest.approx(row.eip_predicted + row.eip_floor, rel=0.4)


def test_a_small_move_that_spoils_a_deep_null_is_named():
    result = outcome_of("paper-a", {"channels.coherence_time_s": 1}, ["cooperative"]).result
    assert "dB above what the prediction" in result.warnings[0]
    assert "Channel G2 moved" in " ".join(result.warnings)
