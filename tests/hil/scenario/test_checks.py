"""Loading contacts nothing, so the URIs here are only text."""

import pytest

from hil._errors import BadInput
from hil._scenario.load import load

URIS = {"radar": "usb:1.2.5", "comm_tx": "ip:127.0.0.1:30431", "comm_rx": "ip:localhost"}


@pytest.mark.parametrize(
    ("preset", "keys", "message"),
    [
        ("paper-a", {"radar.symbols": 3}, "radar.symbols: .* at least 4"),
        ("paper-a", {"pilots.length": 15}, "pilots.length: .* at least 16"),
        ("paper-a", {"radar.sampling": 0.0039}, "radar.sampling: .* keeps no sample"),
        ("paper-a", {"fusion.rank": 5}, "fusion.rank: .* at most 4"),
        ("paper-a", {"comm.rate_ratio": 2}, "comm.rate_ratio: at 2 .* radio.oversampling = 6"),
        ("pluto-room", {"comm.rate_ratio": 0.5}, 'comm.rate_ratio: radio.sync = "tracked"'),
        ("paper-a", {"comm.rate_ratio": 0.125}, "comm.rate_ratio: on waveforms it must"),
        ("paper-a", {"radio.backend": "iio-sim"}, "radio.model: .* Pluto preset"),
        ("paper-a", {"radio.backend": "iio"}, "radio.uris.radar: .* no default address"),
        ("paper-a", {"radar.symbols": 4096, "radar.rx": 256}, "radar.rx: .* limit"),
        ("paper-a", {"burst.blocks": 4096, "burst.repeats": 1024}, "burst.repeats"),
        ("pluto-1x1", {"radio.carrier_hz": 5e9}, "radio.carrier_hz: .* 325 to 3800 MHz"),
        ("pluto-2x2", {"radio.sample_rate_hz": 40e6}, "radio.sample_rate_hz: .* 30.72"),
        ("pluto-2x2", {"radar.rx": 4}, "radio.sync: radar spans 2"),
        ("fmcomms5", {"radio.sync": "free"}, "radio.sync: .* on one radio"),
        ("pluto-2x2", {"radio.uris.radar": list(URIS.values())}, "3 URI"),
        ("pluto-2x2", {"radio.cabled": True}, "radio.attenuation_db: a cabled rig must state"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(preset, keys, message):
    with pytest.raises(BadInput, match=message):
        load(preset, keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"radar.symbols": 4},
        {"radar.sampling": "1/256"},
        {"pilots.length": 16},
        {"fusion.rank": 4},
        {"comm.rate_ratio": 1.5, "radio.backend": "model"},
    ],
)
def test_the_edge_of_each_check_is_allowed(keys):
    assert load("paper-a", keys) != load("paper-a")


@pytest.mark.parametrize("uri", ["", " ", "ip:", "ip: ", "ip::30431", "ip:[]", "usb:", "pluto", []])
def test_real_radios_are_never_searched_for(uri):
    assert load("pluto-2x2", {"radio.uris": URIS}, backend="iio").radio.uris.radar == "usb:1.2.5"
    with pytest.raises(BadInput, match=r"radio\.uris\.comm_rx"):
        load("pluto-2x2", {"radio.uris": URIS | {"comm_rx": uri}}, backend="iio")


def test_a_cabled_level_is_refused_just_past_the_damage_limit():
    # +8 dBm - 10 dB + 20 log10(4 antennas) - 2.5 dBm = 7.54 dB
    rig = {"radio.max_tx_gain_db": -10}
    assert load("pluto-2x2", rig | {"radio.attenuation_db": 7.6}).radio.attenuation_db == 7.6
    for attenuation_db in (7.5, 0):
        with pytest.raises(BadInput, match=r"damaged above \+2\.5 dBm"):
            load("pluto-2x2", rig | {"radio.attenuation_db": attenuation_db})
