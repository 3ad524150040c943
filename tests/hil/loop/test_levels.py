import numpy as np
import pytest

import solver
from hil._errors import NodeFailure
from hil._jobs.start import started
from hil._loop.journal import Journal
from hil._loop.watcher import Watcher
from hil._records.inputs import Inputs
from hil._scenario.load import load
from hil._simulation.antennas import Antennas
from tests.hil.loop.runs import outcome_of


def sounded(overrides):
    with started(Inputs.read(load("pluto-2x2", overrides)), Journal(), Watcher(), True) as bed:
        bed.open()
        return bed.backend.setup.gains_db, bed.sound(0).estimates, bed.context.warnings.texts()


@pytest.fixture
def tx_gains(monkeypatch):
    """Every TX gain that each board is set to, in order."""
    seen, configure = {}, Antennas.configure

    def spy(self, board, settings):
        seen.setdefault(board, []).append(max(settings.tx_gain_db))
        configure(self, board, settings)

    spy.__name__ = "configure"
    monkeypatch.setattr(Antennas, "configure", spy)
    return seen


@pytest.mark.parametrize("h_var", [0.5, 3000.0])
def test_gain_rises_from_the_least_until_the_link_is_heard_as_asked(h_var, tx_gains):
    _, estimates, _ = sounded({"channels.h_var": h_var, "channels.g2_var": h_var, "seed": 1})
    snr_db = 10 * np.log10(np.mean(np.abs(estimates.H) ** 2) / estimates.noise_var)
    assert snr_db == pytest.approx(20, abs=1.5)
    for board in ("radar", "comm_tx"):
        assert tx_gains[board][0] == -89.75
        assert max(np.diff(tx_gains[board])) <= 20
    assert set(tx_gains["comm_rx"]) == {-89.75}


def test_the_cap_is_never_passed_and_a_level_it_holds_back_is_reported(tx_gains):
    gains, _, warnings = sounded({"radio.max_tx_gain_db": -30.1})
    assert gains["radar_tx"] == gains["comm_tx"] == -30.25
    assert max(max(seen) for seen in tx_gains.values()) == -30.25
    assert any("comm_tx is heard" in text and "max_tx_gain_db" in text for text in warnings)


def test_a_receiver_that_clips_at_its_least_gain_is_named():
    with pytest.raises(NodeFailure, match="comm_rx clips at its least RX gain"):
        sounded({"channels.g1_var": 1e18})


@pytest.mark.slow
def test_clipping_after_the_levels_were_set_is_named(tmp_path):
    def warnings_after_growth(factor):
        rng = np.random.default_rng(0)
        series = {name: np.tile(rng.normal(size=(2, 2)), (3, 1, 1)) for name in ("H", "G1", "G2")}
        series["G2"][1:] *= factor
        np.savez(tmp_path / "louder.npz", **series)
        overrides = {"channels.file": str(tmp_path / "louder.npz"), "comm.capacity": 1}
        return outcome_of("fmcomms5", overrides, ["selfish"], cycles=2).result.warnings

    assert any("The ADC of radar clipped" in text for text in warnings_after_growth(6.5))
    with pytest.raises(NodeFailure, match=r"radar .*clipped .* something grew louder"):
        warnings_after_growth(12)


def test_an_infeasible_design_carries_the_warning_that_explains_it():
    with pytest.raises(solver.Infeasible) as raised:
        outcome_of("pluto-2x2", {"radio.max_tx_gain_db": -35})
    assert any("max_tx_gain_db holds its gain" in note for note in raised.value.__notes__)
