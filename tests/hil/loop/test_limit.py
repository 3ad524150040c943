"""design.inr_limit_db in bursts that are too short to steer."""

import numpy as np
import pytest

import hil
import solver
from hil._errors import BadInput, NodeFailure

LIMIT = {"design.inr_limit_db": -6}


def test_every_method_but_selfish_gives_way_with_one_warning():
    methods = ["selfish", "noncooperative", "cooperative"]
    result = hil.run("paper-a", backend="model", overrides=LIMIT, methods=methods, seed=1)
    selfish, held, free = result["methods"].values()
    assert selfish["inr_db"] > 10
    assert -7 < held["inr_db"] < -6
    assert held["rate_measured"] < 8 < free["rate_measured"]
    (warning,) = result["warnings"]
    assert warning.startswith("The link gave way")
    assert "noncooperative" in warning


def test_the_labs_problem_gives_the_design_that_is_sent_and_a_fixed_one_is_bound():
    with hil.Lab("paper-a", backend="model", seed=1, overrides=LIMIT) as lab:
        problem = lab.problem()
        design = solver.solve(problem, "noncooperative")
        assert design.limited_by == "eip_limit"
        assert lab.transmit("noncooperative")["power"] == pytest.approx(design.power)
        assert lab.transmit(design)["power"] == pytest.approx(design.power)
        white = solver.evaluate(problem, covariances=np.tile(np.eye(8) / 8, (32, 1, 1)))
        assert -7 < lab.transmit(white)["inr_db"] < -6


def test_an_excess_that_was_not_foretold_turns_the_next_bursts_down():
    """The block is late, which the design knows nothing of."""
    overrides = LIMIT | {"comm.delay_symbols": 0.3}
    with hil.Lab("paper-a", backend="model", seed=1, overrides=overrides) as lab:
        inrs = [lab.transmit("cooperative")["inr_db"] for _ in range(4)]
        assert any("over design.inr_limit_db" in text for text in lab.warnings)
    assert inrs[0] > 0
    assert -8 < min(inrs[1:]) <= max(inrs[1:]) < -6


@pytest.mark.slow
def test_pilots_that_do_not_fit_are_named():
    overrides = {"design.inr_limit_db": -42, "burst.blocks": 8, "network.timeout_s": 60}
    with pytest.raises((BadInput, NodeFailure), match=r"design.inr_limit_db: not even"):
        hil.run("paper-a", overrides=overrides, methods=["noncooperative"], seed=1)
