"""The cyclic modes in a room with other people, multipath and radios that drift."""

import re
from functools import wraps

import numpy as np
import pytest

import hil
from hil._errors import NodeFailure
from hil._jobs.calibrate import calibrate
from hil._jobs.replay import replay
from hil._loop.watcher import Watcher
from hil._modes.cyclic.comm_tx import CyclicCommTx
from hil._scenario.load import load
from tests.hil.loop.runs import BOTH, db, outcome_of, suppression_db

SMALL = {
    **{f"{node}.{end}": 2 for node in ("radar", "comm") for end in ("tx", "rx")},
    "comm.capacity": 4,
    "comm.symbol_power": 4,
    "channels.g2_var": 1.0,
    "channels.jitter_var": 1e-4,
    "burst.repeats": 8,
    "fusion.blocks": 1,
}
FREE = {"radio.sync": "free", "burst.passes": 4, "radar.symbols": 16, "fusion.blocks": 1}


def shared(overrides, methods=BOTH, **options):
    return outcome_of("paper-a", SMALL | overrides, methods, **options).result


@pytest.fixture(scope="module")
def calm():
    result = shared({})
    assert result.warnings == []
    return result


@pytest.mark.parametrize(("duty", "level_db"), [(0.05, 25), (0.4, 25), (0.3, 65)])
def test_wifi_is_set_aside_and_changes_no_figure(calm, duty, level_db):
    result = shared({"impairments.wifi_duty": duty, "impairments.wifi_db": level_db})
    assert result.gains_db == pytest.approx(calm.gains_db, abs=1)
    assert suppression_db([result], "eip_all_pulses") > 28
    for method, row in result.methods.items():
        assert row.power == pytest.approx(calm.methods[method].power, rel=0.1)
        assert row.rate_measured > 0.9 * 4
        assert row.share_of_pulses_set_aside < 1.5 * duty + 0.1
    assert result.methods["cooperative"].angles_deg == pytest.approx([30], abs=2)
    assert len(result.warnings) == (duty > 0.2)
    assert all(text.startswith("Outside interference") for text in result.warnings)


@pytest.mark.slow
def test_a_run_under_wifi_replays_to_its_own_figures(tmp_path):
    overrides = SMALL | {"impairments.wifi_duty": 0.3}
    first = hil.run(overrides=overrides, methods=["cooperative"], out=tmp_path / "run")
    again = replay(tmp_path / "run", {})[0].result.methods["cooperative"]
    assert again.share_of_pulses_set_aside > 0.1
    for figure in ("eip_all_pulses", "rate_measured", "share_of_pulses_set_aside", "lock_s"):
        expected = first["methods"]["cooperative"][figure]
        assert getattr(again, figure) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "faults",
    [
        {"channels.delay_spread_ns": 50},
        {"impairments.ripple_db": 1},
        {"impairments.compression_dbc": -30},
        {"impairments.tone_db": 20},
    ],
    ids=str,
)
def test_the_link_keeps_its_power_and_its_rate(calm, faults):
    row = shared(faults, ["selfish"]).methods["selfish"]
    assert abs(db(row.power / calm.methods["selfish"].power)) < 1
    assert row.rate_measured > 0.9 * 4


@pytest.mark.parametrize("faint", [{"channels.g1_var": 1e-5}, {"pilots.length": 4}], ids=str)
def test_a_rough_sounding_of_the_radar_costs_the_link_nothing(faint):
    result = shared(faint, ["selfish"])
    assert result.methods["selfish"].rate_measured > 0.9 * 4
    assert result.warnings == []


def test_radios_that_do_not_start_together_are_named(monkeypatch):
    send = CyclicCommTx.send_blocks

    @wraps(send)
    def untriggered(self, frame, plan, late, *rest):
        return send(self, frame, plan, late + 7.3, *rest)

    monkeypatch.setattr(CyclicCommTx, "send_blocks", untriggered)
    with pytest.raises(NodeFailure, match=r"7\.30 symbols off .* one trigger"):
        shared({}, ["cooperative"])


def test_a_moving_echo_is_not_interference(calm):
    result = shared({"targets": [{"angle_deg": 30, "speed_m_s": 15}]})
    for figure in ("eip_all_pulses", "eip_measured"):
        assert suppression_db([result], figure) > suppression_db([calm], "eip_all_pulses") - 2


def test_the_background_follows_the_drift_of_the_lo():
    drifting = {"impairments.lo_drift_deg_s": 3, "impairments.leakage_db": -28, "burst.pause_s": 5}
    row = shared(drifting, ["cooperative"], cycles=3).methods["cooperative"]
    assert row.angles_deg == pytest.approx([30], abs=1)
    assert np.hypot(*row.reflections[0]) == pytest.approx(abs(0.2 + 0.1j), rel=0.05)


@pytest.mark.parametrize("backend", ["sim", "model"])
def test_space_time_is_sent_and_measured_as_designed(backend):
    result = shared({"scheme": 2, "radio.backend": backend}, [*BOTH, "space-time"])
    selfish, cooperative, joint = (row.eip_all_pulses for row in result.methods.values())
    assert db(selfish / joint) > 20 > 10 > db(selfish / cooperative)
    assert result.methods["space-time"].rate_measured == pytest.approx(4, abs=0.25)


@pytest.mark.slow
def test_a_room_with_no_quiet_time_is_named_and_the_antennas_are_not():
    with pytest.raises(NodeFailure, match=r"Outside interference.* takes (8[5-9]|9\d)%") as raised:
        outcome_of("pluto-room", FREE | {"impairments.wifi_duty": 0.88}, ["selfish"], seed=2)
    assert "antennas" not in str(raised.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "named", "holds"),
    [
        ({}, None, True),
        ({"impairments.wifi_duty": 0.3}, r"Outside interference.* [234]\d% of the time", True),
        ({"impairments.tone_db": 20}, r"tone .* near 2450\.\d+ MHz.* (19|20|21) dB", True),
        ({"impairments.drift_ppm_s": 1}, "cold crystal", True),
        ({"channels.delay_spread_ns": 1000}, "Multipath", False),
        ({"channels.coherence_time_s": 1}, "likely cause: the room changes fast", False),
    ],
    ids=str,
)
def test_free_running_radios_hold_in_a_hard_room_or_name_the_cause(overrides, named, holds):
    result = outcome_of("pluto-room", FREE | overrides, ["selfish"], seed=2).result
    assert not named or re.search(named, " ".join(result.warnings))
    # The rate is from some six blocks of 16 symbols, and scatters by 0.3.
    assert not holds or result.methods["selfish"].rate_measured > 0.8 * 4


@pytest.mark.slow
def test_a_calibration_is_the_same_under_wifi_a_tone_and_drift(tmp_path):
    def gains(overrides):
        scenario = load("pluto-room", overrides | {"channels.coherence_time_s": 1e5})
        found = calibrate(scenario, 0.0, tmp_path, Watcher())[0]
        return np.array([found.rx, found.tx])

    calm = gains({"impairments.wifi_duty": 0, "impairments.lo_drift_deg_s": 0})
    hard = gains({"impairments.wifi_duty": 0.4, "impairments.tone_db": 10})
    np.testing.assert_allclose(hard, calm, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("still", "named", "other"), [(False, "G2 moved", None), (True, "multipath", "G2 moved")]
)
def test_what_gets_past_a_null_is_named_with_its_size(still, named, other):
    keys = {"radio.sync": "shared", "radio.background": False}
    keys |= {"channels.coherence_time_s": 1e6} if still else {}
    result = outcome_of("pluto-room", keys, ["cooperative"], seed=1).result
    (text,) = [text for text in result.warnings if "above what the prediction" in text]
    stated_db = float(re.search(rf"{named}.*? I/N near (-?\d+) dB", text)[1])
    assert stated_db == pytest.approx(result.methods["cooperative"].inr_db, abs=6)
    assert not other or other not in text
