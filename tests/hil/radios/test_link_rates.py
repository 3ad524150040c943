import pytest

from hil._errors import BadInput
from hil._scenario.load import load


def streaming(model, rate_hz, link_mb_s=None):
    keys = {"radio.model": model, "radio.sample_rate_hz": rate_hz}
    return load("pluto-room", keys | ({"radio.link_mb_s": link_mb_s} if link_mb_s else {}))


@pytest.mark.parametrize(
    ("model", "link_mb_s"), [("ad9361", None), ("fmcomms5", None), ("pluto-2r2t", 22)]
)
def test_a_board_on_ethernet_streams_at_2_ms_s(model, link_mb_s):
    assert streaming(model, 2e6, link_mb_s).radio.sample_rate_hz == 2e6


@pytest.mark.parametrize(
    ("model", "link_mb_s", "most"),
    [
        ("pluto-2r2t", None, 1.59),
        ("ad9361", None, 4.31),
        ("ad9361", 12, 1.12),
        ("generic", 8, 0.75),
    ],
)
def test_the_refusal_names_the_highest_rate_that_is_accepted(model, link_mb_s, most):
    with pytest.raises(BadInput, match=rf"Set it to {most}e6 or less.*radio\.link_mb_s"):
        streaming(model, (most + 0.01) * 1e6, link_mb_s)
    assert streaming(model, most * 1e6, link_mb_s)
