"""Advice on `radio.sync` leads to a rig that can run, and no carrier needs a trim that is fixed."""

import pytest

from hil._errors import BadInput
from hil._records.inputs import Inputs
from hil._scenario.load import load


@pytest.mark.parametrize("model", ["ad9361", "fmcomms5"])
@pytest.mark.parametrize(("refused_hz", "taken_hz"), [(5999.5e6, 5999.4e6), (70e6, 70.007e6)])
def test_carriers_within_100_ppm_of_the_range_need_a_trim(model, refused_hz, taken_hz):
    def start(**keys):
        Inputs.read(load("pluto-2x2", {f"radio.{key}": value for key, value in keys.items()}))

    with pytest.raises(BadInput, match=r"radio.carrier_hz: .* 70.007e6 to 5999.4e6"):
        start(model=model, carrier_hz=refused_hz)
    start(model=model, carrier_hz=taken_hz)
    start(model=model, carrier_hz=refused_hz, sync="shared")
    start(model="pluto-2r2t", carrier_hz=refused_hz)


@pytest.mark.parametrize(("antennas", "free"), [(2, True), (4, False)])
def test_a_stack_that_streams_too_fast_is_not_sent_to_free_which_refuses_it(antennas, free):
    with pytest.raises(BadInput, match="cannot sustain") as refusal:
        load("pluto-2x2", {"radio.sync": "tracked", "radar.rx": antennas})
    assert ('"free"' in str(refusal.value)) == free


@pytest.mark.parametrize(("host", "pace"), [("127.0.0.1", 0.3), ("192.0.2.1", 1.0)])
def test_a_pace_slows_a_run_on_the_boards_of_hil_air_and_never_one_on_other_radios(host, pace):
    roles = ("radar", "comm_tx", "comm_rx")
    keys = {f"radio.uris.{role}": f"ip:{host}:{30431 + k}" for k, role in enumerate(roles)}
    assert load("pluto-room", keys | {"radio.pace": 0.3}, backend="iio").radio.clock_pace == pace
