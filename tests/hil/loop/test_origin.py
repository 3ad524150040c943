"""What a run says of its radios, and how an estimate from several boards is scored."""

from contextlib import closing

import numpy as np
import pytest

import hil
from hil._dsp.estimation import mismatch, rotated_by_board
from hil._jobs.replay import replay
from hil._scenario.load import load
from hil._simulation.air import emulate
from sim_backend._draws import gaussian


def test_only_a_phase_for_each_board_is_forgiven():
    rng, rx, tx = np.random.default_rng(0), [slice(0, 2), slice(2, 3)], [slice(0, 2), slice(2, 4)]
    truth = gaussian(rng, (3, 4))
    turned = truth * np.exp(1j * np.add.outer([1, 1, -2], [3, 3, 0.5, 0.5]))
    assert mismatch(rotated_by_board(turned, truth, rx, tx), truth) < 1e-20
    turned[0] *= 1j
    assert mismatch(rotated_by_board(turned, truth, rx, tx), truth) > 0.1


@pytest.mark.slow
@pytest.mark.iio
def test_a_run_on_the_boards_of_hil_air_and_its_replay_say_that_they_are_emulated(tmp_path):
    with closing(emulate(load("fmcomms5"), 0)[1]) as emulator:
        keys = {
            f"radio.uris.{role}": emulator.uris["board"] for role in ("radar", "comm_tx", "comm_rx")
        }
        keys |= {"radio.background": False, "design.methods": ["selfish"], "network.timeout_s": 60}
        run = hil.run("fmcomms5", backend="iio", overrides=keys, out=tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "Measured on the radios" not in page
    assert "The radios were emulated" in page
    assert (run["backend"], run["emulated"]) == ("iio", True)
    assert replay(tmp_path / "run", {})[0].result.emulated
