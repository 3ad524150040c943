"""The link beside a radar that comm RX hardly hears, or not at all."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._jobs.run import run
from hil._modes.tracked.findings import costly
from hil._nodes.messages import Plan
from hil._records.inputs import choose
from hil._scenario.load import load

BRIEF = {"burst.seconds": 1, "radio.background": False, "impairments.wifi_duty": 0}


def null_space(problem, rng):
    S = problem.S - np.linalg.pinv(problem.G1) @ problem.G1 @ problem.S
    return S * np.linalg.norm(problem.S) / np.linalg.norm(S)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "waveforms"),
    [
        ({"radio.radar_snr_db": 15, "radio.comm_snr_db": 26, "comm.capacity": 6}, None),
        ({"comm.rx": 1, "comm.capacity": 2}, null_space),
    ],
    ids=["under the link", "behind a null"],
)
def test_the_link_carries_all_but_its_pilots_share_and_nobody_blames_the_radar(keys, waveforms):
    scenario = load("pluto-room", BRIEF | keys, seed=3)
    methods, own = choose(scenario, ["selfish"], waveforms=waveforms)
    result = run(scenario, methods, in_process=True, own=own).result
    assert result.methods["selfish"].rate_measured > 0.88 * scenario.comm.capacity
    assert not [text for text in result.warnings if "radar's level" in text]


@pytest.mark.parametrize(("radar_db", "blamed"), [(5, False), (45, True)])
def test_more_noise_is_put_down_to_the_radar_only_where_it_is_loud_enough(radar_db, blamed):
    scenario, S = load("pluto-room"), np.eye(2, 32)
    G1 = np.eye(2) * np.sqrt(0.01 * 10 ** (radar_db / 10) * 32 / scenario.radar_power)
    zeros = dict.fromkeys(("h_error_var", "g1_error_var", "g2_error_var", "jitter_var"), 0.0)
    sounded = Estimates(H=G1, G1=G1, G2=G1, noise_var=0.01, radar_noise_var=1.0, **zeros)
    first = Plan(**dict.fromkeys(Plan.__struct_fields__) | {"method": "selfish", "power": 1.0})
    text = costly(scenario, S, first, sounded, 3.0, replace(sounded, noise_var=0.04))
    assert "disturbed 6 dB more" in text
    assert ("lower the radar's level" in text) == blamed
