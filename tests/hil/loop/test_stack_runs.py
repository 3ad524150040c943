"""Whole runs of a radar on two boards, and calibrations that have to outlive new LO phases."""

import json

import numpy as np
import pytest

from hil._errors import BadInput
from hil._jobs.calibrate import calibrate
from hil._jobs.replay import replay
from hil._jobs.run import run_into
from hil._loop.watcher import Watcher
from hil._nodes.calibration import MOST_MISFIT, carried
from hil._nodes.messages import ArrayGains
from hil._records.calibrations import read_all
from hil._scenario.load import load
from sim_backend._draws import gaussian
from tests.hil.loop.runs import outcome_of

MOVER = [{"angle_deg": 25, "speed_m_s": 1.0}]
RIG = {"radar.tx": 4, "radar.rx": 4, "radar.symbols": 16, "comm.capacity": 2, "targets": MOVER}


def test_the_leakage_tells_every_channels_new_phase_and_a_radar_that_has_moved():
    rng = np.random.default_rng(0)
    then = ArrayGains(gaussian(rng, (8,)), gaussian(rng, (4,)), gaussian(rng, (8, 4)))
    rx, tx = (np.exp(2j * np.pi * rng.random(count)) for count in (8, 4))
    now, misfit = carried(then, 3 * then.leakage * np.outer(rx, tx))
    np.testing.assert_allclose(now.rx, then.rx * rx / rx[0], atol=1e-5)
    np.testing.assert_allclose(now.tx, then.tx * tx / tx[0], atol=1e-5)
    assert misfit == pytest.approx(0, abs=1e-5)
    assert carried(then, gaussian(rng, (8, 4)))[1] > MOST_MISFIT


@pytest.mark.slow
def test_a_calibration_outlives_a_restart_drift_and_dropouts_or_the_run_says_so(tmp_path):
    settings = RIG | {"radio.calibration": str(tmp_path), "burst.seconds": 0.6}
    _, path, _ = calibrate(load("pluto-room", settings), -12.0, None, Watcher(), moving=True)
    faults = {"impairments.lo_drift_deg_s": 5, "impairments.dropouts_per_s": 1}
    harder = settings | faults | {"burst.seconds": 2}
    result = outcome_of("pluto-room", harder, ["link-off"]).result
    (track,) = result.methods["link-off"].tracks
    assert np.abs(np.array(track.angles_deg) - 25).max() < 1.5
    assert "at radar-" in " ".join(result.warnings)
    assert "calibrat" not in " ".join(result.warnings)

    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"leakage": [row[::-1] for row in stored["leakage"]]}))
    warnings = outcome_of("pluto-room", settings, ["link-off"]).result.warnings
    assert any("not calibrated" in text and "has been moved" in text for text in warnings)
    path.write_text(json.dumps(stored | {"leakage": stored["leakage"][1:]}))
    with pytest.raises(BadInput, match="its leakage does not fit"):
        read_all(tmp_path)


@pytest.mark.slow
def test_a_stack_with_dropouts_on_emulated_plutos_replays_to_the_same_figures(tmp_path):
    settings = {"radio.auto_calibrate": True, "impairments.dropouts_per_s": 0.4}
    settings |= {"burst.seconds": 0.6, "radio.backend": "iio-sim", "network.timeout_s": 60}
    outcome, folder = run_into(tmp_path / "run", load("pluto-room", RIG | settings), ["selfish"])
    assert outcome.result.methods["selfish"].angles_deg == pytest.approx([25], abs=1.5)
    assert "at radar-" in " ".join(outcome.result.warnings)
    assert replay(folder, {})[0].result.methods == outcome.result.methods


@pytest.mark.parametrize("auto", [False, True])
def test_a_generic_radio_with_errors_gives_no_uncalibrated_angles_in_silence(auto):
    settings = {"impairments.array_phase_deg": 120, "radio.auto_calibrate": auto}
    result = outcome_of("paper-a", settings, ["cooperative"]).result
    assert any("not calibrated" in text for text in result.warnings) != auto
    assert (result.methods["cooperative"].angles_deg == pytest.approx([30], abs=1)) == auto
