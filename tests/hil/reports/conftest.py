"""Results to show, made by the loop or written out."""

import copy

import pytest

from hil._jobs import run as experiment
from hil._results import Cycle, Detection, MethodResult, Moment
from hil._scenario.load import load


@pytest.fixture(scope="session")
def _outcome():
    scenario = load("paper-a", {"burst.repeats": 2, "fusion.blocks": 1})
    return experiment.run(scenario, ["selfish", "cooperative"], in_process=True)


@pytest.fixture
def outcome(_outcome):
    """Two methods on `sim`, for a test to change as it likes."""
    return copy.deepcopy(_outcome)


@pytest.fixture
def row():
    def make(**changes):
        """Unless told otherwise, every pulse is selected."""
        figures = {
            "eip_predicted": 1.0,
            "eip_measured": 1.0,
            "eip_floor": 1e-4,
            "rate_predicted": 12.0,
            "rate_measured": 11.5,
            "power": 3.0,
            "duality_gap": None,
            "forwarded_fraction": 0.5,
            "recovery_error": 0.04,
            "recovery_error_nuclear": 0.4,
            "angles_deg": [30.0],
            "reflections": [(0.2, 0.1)],
        }
        figures |= changes
        same = {
            "eip_all_pulses": figures["eip_measured"],
            "eip_all_pulses_floor": figures["eip_floor"],
        }
        return MethodResult(**same | figures)

    return make


@pytest.fixture
def cycle(row):
    def make(number, **changes):
        methods = {"selfish": row(), "cooperative": row(**changes)}
        seconds = {"sound": 0.1, "solve": 0.01, "transmit": 0.4, "fuse": 0.2}
        return Cycle(cycle=number, time_s=float(number), methods=methods, seconds=seconds)

    return make


@pytest.fixture
def moment():
    def make(number, method="cooperative", **changes):
        """The stretch that ends after `number` quarters of a second."""
        figures = {
            "eip": 1e-3,
            "eip_predicted": 1e-4,
            "share_set_aside": 0.05,
            "rate": 3.5,
            "locked": True,
            "inr_db": -10.0,
            "detections": [Detection(number / 4 - 0.2, 1.2, 30.0, 40.0, 0)],
        }
        return Moment(method=method, time_s=number / 4, **figures | changes)

    return make
