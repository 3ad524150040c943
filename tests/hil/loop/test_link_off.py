"""The link sends nothing, by name or by a user's design, and the radar does its job."""

import numpy as np
import pytest

import hil
import solver
from hil._jobs.replay import replay
from hil._jobs.run import run
from hil._records.inputs import choose
from hil._scenario.load import load


def link_off(problem, rng):
    """A user's function may have the name of the method."""
    return solver.evaluate(problem, covariances=0 * solver.solve(problem, "selfish").covariances)


def assert_silent(figures):
    assert figures.rate_measured == figures.power == figures.eip_predicted == 0
    assert figures.eip_all_pulses < 2 * figures.eip_all_pulses_floor


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("paper-a", {"radio.backend": "model"}),
        ("paper-a", {"radio.backend": "model", "scheme": 2, "comm.rate_ratio": 2}),
        ("paper-a", {"burst.blocks": 8, "burst.repeats": 8}),
        pytest.param("pluto-2x2", {"impairments.array_phase_deg": 0}, marks=pytest.mark.slow),
    ],
)
def test_a_cyclic_radar_finds_its_target_at_the_floor(preset, overrides):
    scenario = load(preset, overrides, seed=1)
    methods, own = choose(scenario, ["link-off", link_off])
    result = run(scenario, methods, own=own, in_process=True).result
    assert list(result.methods) == ["link-off", "link_off"]
    for figures in result.methods.values():
        assert_silent(figures)
        if preset == "paper-a":
            assert figures.angles_deg == pytest.approx([30], abs=1)
    assert not [text for text in result.warnings if "link-off" in text or "link_off" in text]


@pytest.mark.slow
def test_a_tracked_radar_follows_a_mover_alone_and_replays(tmp_path):
    (tmp_path / "file").write_bytes(b"never sent")
    overrides = {"burst.seconds": 0.6, "radio.background": False, "targets.0.speed_m_s": -1.5}
    overrides["network.timeout_s"] = 60
    options = {"seed": 1, "send": tmp_path / "file", "out": tmp_path / "run"}
    found = hil.run("pluto-room", overrides=overrides, methods=["link-off"], **options)
    outcome = replay(tmp_path / "run", {})[0]
    figures, series = outcome.result.methods["link-off"], outcome.details["link-off"].series
    assert_silent(figures)
    assert figures.inr_worst_db == found["methods"]["link-off"]["inr_worst_db"] < -12
    assert figures.share_over_limit == 0
    assert min(abs(np.array(figures.speeds_m_s) + 1.5)) < 0.1
    assert series.time_s.tolist() == [0.25, 0.5]
    assert not series.rate.any()
