"""What the solver node predicts for a design that correlates its symbols, against samples."""

import numpy as np
import pytest

import hil
import solver
from hil._loop.testbed import draw_radar
from hil._nodes.designer import Designer
from tests.hil.loop.runs import db, outcome_of
from tests.hil.studies.tools import SMALL

LONG = SMALL | {"scheme": 2, "burst.blocks": 512, "burst.repeats": 1, "radar.snr_db": 60}


@pytest.mark.parametrize("jitter_var", [1e-3, 1e-2])
def test_phase_jitter_sets_the_depth_of_a_null_in_time_as_predicted(jitter_var):
    overrides = LONG | {"channels.jitter_var": jitter_var, "radar.power": 1, "comm.capacity": 3}
    rows = outcome_of("paper-a", overrides, ["selfish", "space-time"]).result.methods
    row = rows["space-time"]
    assert row.eip_floor < row.eip_measured / 3 < rows["selfish"].eip_measured / 100
    assert abs(db(row.eip_measured / row.eip_predicted)) < 0.6


def test_a_precoder_of_the_users_is_sent_as_correlated_as_it_is():
    def coded(problem, rng):
        return solver.evaluate(problem, precoder=solver.solve(problem, "space-time").precoder)

    def uncoded(problem, rng):
        return solver.evaluate(problem, covariances=coded(problem, rng).covariances)

    rows = hil.run(overrides=LONG, methods=[coded, uncoded])["methods"]
    assert rows["coded"]["eip_measured"] < rows["uncoded"]["eip_measured"] / 100
    for row in rows.values():
        assert abs(db(row["eip_measured"] / row["eip_predicted"])) < 0.6


def test_the_window_protects_against_a_late_block():
    def eip(window):
        late = {"comm.delay_symbols": 0.2, "design.timing_window_symbols": window}
        result = outcome_of("paper-a", LONG | late | {"radar.symbols": 32}, ["space-time"]).result
        return result.methods["space-time"].eip_measured

    assert eip(0.25) < eip(None) / 5


def test_only_correlated_symbols_have_roots():
    for scheme, method, correlated in (
        (2, "space-time", True),
        (2, "cooperative", False),
        (1, "space-time", False),
    ):
        outcome = outcome_of("paper-a", SMALL | {"scheme": scheme}, ["selfish"])
        radar = draw_radar(outcome.scenario)
        plan = Designer().design(outcome.scenario, outcome.estimates, radar.S, radar.mask, method)
        assert (plan.roots is not None) == correlated
        assert not correlated or np.sum(np.abs(plan.roots) ** 2) == pytest.approx(plan.power)
