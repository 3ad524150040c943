"""Three Plutos with nothing in common but the air."""

import numpy as np
import pytest

import hil
from hil._errors import NodeFailure
from hil._scenario.load import load
from hil._simulation.build import build_medium
from tests.hil.loop.runs import (
    BOTH,
    median,
    misprediction_db,
    outcome_of,
    results_of,
    suppression_db,
)

QUICK = {"burst.passes": 3, "radar.symbols": 16, "fusion.blocks": 1}


@pytest.mark.slow
def test_the_vernier_lines_the_blocks_up_and_the_offsets_are_found():
    results = results_of("pluto-2x2")
    assert suppression_db(results) >= 20
    assert suppression_db(results, "eip_all_pulses") < 10
    assert misprediction_db(results, "selfish") <= 1
    assert median(results, "cooperative", "rate_measured") >= 0.85 * 4
    for seed, result in enumerate(results):
        radios = build_medium(load("pluto-2x2", seed=seed), {}).radios
        ppm = {name: 1e6 * radio.state.hardware.clock_error for name, radio in radios.items()}
        expected = {role: ppm[role] - ppm["radar"] for role in ("comm_tx", "comm_rx")}
        assert result.offsets_ppm == pytest.approx(expected, abs=0.01)
        row = result.methods["cooperative"]
        assert row.eip_measured <= 2 * (row.eip_predicted + row.eip_floor)
        assert row.timing_error_symbols <= 1 / 32
        assert row.share_of_blocks_used == pytest.approx(1.25 / 720, rel=0.4)
        assert not any("moved" in text or "clipped" in text for text in result.warnings)


@pytest.mark.slow
def test_scheme_two_is_measured_as_predicted_from_a_few_blocks():
    results = results_of("pluto-2x2", {"scheme": 2, "burst.passes": 4})
    for method in BOTH:
        assert misprediction_db(results, method) <= 1


@pytest.mark.slow
def test_blocks_that_are_not_lined_up_lose_the_suppression():
    assert suppression_db(results_of("pluto-2x2", {"comm.delay_symbols": 0.5})) < 6


@pytest.mark.slow
@pytest.mark.iio
@pytest.mark.parametrize(
    ("preset", "scheme", "least_db"),
    [("pluto-2x2", 1, 20), ("pluto-2x2", 2, 4), ("pluto-1x1", 1, 20), ("fmcomms5", 1, 20)],
)
def test_the_real_driver_closes_the_loop_on_emulated_radios(preset, scheme, least_db):
    result = hil.run(preset, overrides={"scheme": scheme}, methods=BOTH, backend="iio-sim", seed=2)
    selfish, cooperative = (result["methods"][name] for name in BOTH)
    assert 10 * np.log10(selfish["eip_measured"] / cooperative["eip_measured"]) > least_db
    assert selfish["eip_measured"] == pytest.approx(selfish["eip_predicted"], rel=0.25)
    assert cooperative["rate_measured"] >= 0.85 * cooperative["rate_predicted"]
    assert max(result["channel_nmse_db"].values()) < -30


def test_a_channel_that_moved_since_sounding_is_named():
    stale = outcome_of("pluto-2x2", QUICK | {"burst.age_s": 40}, ["cooperative"]).result
    for link in ("H", "G1", "G2"):
        assert any(f"Channel {link} moved" in text for text in stale.warnings)


def test_a_pilot_that_is_not_heard_is_named():
    with pytest.raises(NodeFailure, match="radar did not hear the pilots of comm_tx"):
        outcome_of("pluto-2x2", QUICK | {"channels.g2_var": 1e-12})
